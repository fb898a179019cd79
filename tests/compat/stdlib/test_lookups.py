"""After `patch`, a name look-up parks, can be cancelled, and gives the system's answer.

Every name here is answered by /etc/hosts or by a mock.
"""

import textwrap

import pytest
from control import QUIET, common_output
from servers import compile_c
from support import script_output

pytestmark = pytest.mark.native

RESOLVER = """
    #define _GNU_SOURCE
    #include <dlfcn.h>
    #include <netdb.h>
    #include <signal.h>
    #include <string.h>
    #include <unistd.h>

    static _Atomic int inside, held, delay, last_thread, last_nice, last_hears_signals;
    int count_inside(void) { return inside; }
    int thread_of_last(void) { return last_thread; }
    int nice_of_last(void) { return last_nice; }
    int last_heard_signals(void) { return last_hears_signals; }
    void set_delay(int microseconds) { delay = microseconds; }
    void hold(int holds) { held = holds; }

    static void *enter(const char *function)
    {
        sigset_t mask;
        pthread_sigmask(SIG_BLOCK, NULL, &mask);
        last_hears_signals = !sigismember(&mask, SIGINT) || !sigismember(&mask, SIGUSR1);
        last_thread = gettid();
        last_nice = nice(0);
        inside++;
        if (delay)
            usleep(delay);
        while (held)
            usleep(2000);
        inside--;
        return dlsym(RTLD_NEXT, function);
    }
    #define REAL(function) ((__typeof__(&function))enter(#function))

    int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **result)
    {
        __auto_type real = REAL(getaddrinfo);
        if (name && strstr(name, "missing"))
            return EAI_NONAME;
        if (name && (!strcmp(name, "xn--bcher-kva.test") || !strcmp(name, "odd..test")))
            name = "127.0.0.7";
        return real(name, service, hints, result);
    }

    int getnameinfo(const struct sockaddr *a, socklen_t b, char *c, socklen_t d, char *e, socklen_t f, int g)
    {
        return REAL(getnameinfo)(a, b, c, d, e, f, g);
    }
"""
PRELUDE = """
    import _thread, ctypes, os, socket, sys, threading, time, treadle
    from support import PATIENCE, os_thread_count, wait_until, wait_until_blocked
    resolver = ctypes.CDLL(None)
    treadle.patch()
"""


@pytest.fixture(scope="module")
def mocked(tmp_path_factory):
    library = tmp_path_factory.mktemp("resolver") / "resolver.so"
    compile_c(RESOLVER, library, "-ldl")
    return QUIET | {"LD_PRELOAD": str(library)}


@pytest.fixture
def run(mocked):
    def run(source, options="carriers=1"):
        parts = [textwrap.dedent(PRELUDE), textwrap.dedent(source), f"treadle.run(main, {options})"]
        return script_output("\n".join(parts), env=mocked)

    return run


def test_answers_errors_and_audit_events_are_those_of_an_os_thread(mocked):
    source = """
        import socket
        def bound(host, port=0, family=socket.AF_INET):
            with socket.socket(family) as sock:
                sock.bind((host, port))
                return sock.getsockname()[0]

        def attempt(function, *args, **keywords):
            try:
                print(function(*args, **keywords))
            except Exception as error:
                print(repr(error))

        def look_up():
            for host in "localhost", b"localhost", "127.0.0.1", "missing.test", "bücher.test", "odd..test", 5:
                attempt(socket.getaddrinfo, host, 80)
                attempt(socket.gethostbyname, host)
                attempt(bound, host)
            attempt(socket.getaddrinfo, "localhost", "no-such-service")
            attempt(socket.getaddrinfo, "localhost", None, type=socket.SOCK_DGRAM, flags=socket.AI_CANONNAME)
            attempt(socket.gethostbyname)
            attempt(socket.gethostbyname_ex, "localhost")
            attempt(socket.gethostbyaddr, "127.0.0.1")
            attempt(socket.gethostbyaddr, "missing.test")
            attempt(socket.getnameinfo, ("127.0.0.1", 80), 0)
            attempt(socket.getnameinfo, "127.0.0.1", 0)
            for address in ("localhost", 2**16), ("missing.test", "80"), ("local\\0host", 0), ("ü" * 70, 0):
                attempt(bound, *address)
            sys.addaudithook(lambda event, args: event.startswith("socket.") and print(event, args))
            attempt(socket.getaddrinfo, "localhost", 80)
        call(look_up)
    """
    output = common_output(source, env=mocked)
    assert "gaierror(-2" in output and "127.0.0.7" in output and "socket.getaddrinfo" in output


def test_every_look_up_obeys_a_time_out_and_a_cancellation_and_exit_leaves_it_behind(run):
    source = """
        CALLS = [
            (socket.getaddrinfo, "localhost", 80),
            (socket.getnameinfo, ("127.0.0.1", 80), 0),
            (socket.gethostbyname, "localhost"),
            (socket.gethostbyname_ex, "localhost"),
            (socket.gethostbyaddr, "localhost"),
            (socket.create_connection, ("localhost", 9)),
            (socket.socket().bind, ("localhost", 0)),
            (socket.socket().connect, ("localhost", 9)),
            (socket.socket().connect_ex, ("localhost", 9)),
            (socket.socket(type=socket.SOCK_DGRAM).sendto, b"", ("localhost", 9)),
            (socket.socket(type=socket.SOCK_DGRAM).sendmsg, [b""], [], 0, ("localhost", 9)),
        ]
        def limited(function, *args):
            try:
                with treadle.timeout(0.02):
                    function(*args)
            except TimeoutError:
                return True

        def main():
            resolver.hold(1)
            counted = _thread._count()
            threads = [treadle.spawn(*call) for call in CALLS]
            wait_until(lambda: resolver.count_inside() == len(CALLS))
            print(len([thread for thread in threading.enumerate() if thread.name != "main"]))
            assert _thread._count() == counted
            for thread in threads:
                thread.cancel()
                try:
                    thread.join(PATIENCE)
                except treadle.ThreadCancelled:
                    print("cancelled")
            print(all(thread.join() for thread in [treadle.spawn(limited, *call) for call in CALLS]))
    """
    assert run(source).split() == ["1", *["cancelled"] * 11, "True"]


def test_slow_look_ups_overlap_while_other_threads_run(run):
    source = """
        def main():
            resolver.hold(1)
            lookups = [treadle.spawn(socket.getaddrinfo, "localhost", 80) for _ in range(100)]
            wait_until(lambda: resolver.count_inside() == 100)
            resolver.hold(0)
            answers = {repr(lookup.join()) for lookup in lookups}
            print(answers == {repr(expected)})
        expected = socket.getaddrinfo("localhost", 80)
    """
    assert run(source) == "True"


def test_a_helper_is_left_out_of_the_count_of_threads_while_it_starts_and_ends(run):
    source = """
        def pause():
            moments.release()
            time.sleep(0.05)  # CPython counts the thread meanwhile
        def start_slowly(function, args):
            plain(lambda: (pause(), function(*args), pause()), ())
        def main():
            counted = _thread._count()
            treadle.spawn(socket.gethostbyname, "localhost")
            for _ in "start", "end":
                assert moments.acquire(timeout=PATIENCE)
                print(_thread._count() - counted)
        moments, treadle.compat.helpers.LINGER = treadle.Semaphore(0), 0
        _thread.start_new_thread, plain = start_slowly, _thread.start_new_thread
    """
    assert run(source).split() == ["0", "0"]


@pytest.mark.slow
def test_look_ups_of_a_few_milliseconds_overlap_too(run):
    source = """
        def ask_on(stop):
            while not stop.is_set():
                socket.gethostbyname("localhost")

        def main():
            resolver.set_delay(4000)
            stop = treadle.Event()
            for _ in range(50):
                treadle.spawn(ask_on, stop)
            wait_until(lambda: resolver.count_inside() > 10)
            stop.set()
    """
    run(source)


def test_a_crowd_of_quick_look_ups_shares_a_few_helpers(run):
    source = """
        def main():
            before, go = os_thread_count(), treadle.Event()
            threads = [treadle.spawn(lambda: go.wait() and socket.gethostbyname("localhost")) for _ in range(1000)]
            go.set()
            print(*{thread.join() for thread in threads}, os_thread_count() - before)
    """
    answer, extra = run(source).split()
    assert answer == "127.0.0.1" and int(extra) <= 12


def test_which_thread_asks(run):
    """A number needs no helper. A helper hears no signals, and that of a pinned thread inherits from it alone."""
    source = """
        def niced():
            os.nice(1)
            socket.gethostbyname("localhost")
            return resolver.nice_of_last() == os.nice(0)

        def main():
            numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
            socket.getaddrinfo("127.0.0.1", 80), socket.getaddrinfo(b"::1", "80"), socket.getaddrinfo(None, 80)
            socket.getnameinfo(("127.0.0.1", 80), numeric), socket.gethostbyname("127.0.0.1")
            print(resolver.last_heard_signals())
            socket.gethostbyname("localhost")
            print(resolver.last_heard_signals(), treadle.spawn(niced).join())
            socket.gethostbyname("localhost")
            print(resolver.nice_of_last() == os.nice(0))
    """
    assert run(source).split() == ["1", "0", "True", "True"]


def test_a_forked_child_has_helpers_of_its_own(run):
    source = """
        def main():
            resolver.hold(1)
            stuck = [treadle.spawn(socket.gethostbyname, "localhost") for _ in range(5)]
            wait_until(lambda: resolver.count_inside() == 5)
            if not (child := os.fork()):
                resolver.hold(0)
                print(treadle.spawn(socket.gethostbyname, "localhost").join(PATIENCE), flush=True)
                os._exit(0)
            os.waitpid(child, 0)
            resolver.hold(0)
    """
    assert run(source) == "127.0.0.1"


def test_the_explorer_makes_the_call_itself(mocked):
    source = "treadle.stress.explore(lambda: print(socket.gethostbyname('localhost')), runs=1)"
    assert script_output(textwrap.dedent(PRELUDE) + source, env=mocked) == "127.0.0.1"


@pytest.mark.slow
def test_a_long_look_up_is_no_deadlock_and_its_helper_then_ends(run):
    source = """
        def main():
            resolver.hold(1)
            threading.Timer(1.5, resolver.hold, [0]).start()  # several of the detector's periods
            print(socket.gethostbyname("localhost"))
            wait_until(lambda: str(resolver.thread_of_last()) not in os.listdir("/proc/self/task"))
    """
    assert run(source, "detect_deadlock=True") == "127.0.0.1"


@pytest.mark.slow
def test_without_a_helper_to_be_had_the_caller_asks(run):
    source = """
        def refuse(*args):
            raise RuntimeError("can't start new thread")
        def main():
            _thread.start_new_thread, plain = refuse, _thread.start_new_thread
            print(socket.gethostbyname("localhost"), resolver.last_heard_signals())
            _thread.start_new_thread = plain
    """
    assert run(source) == "127.0.0.1 1"


def test_a_look_up_that_counted_on_a_helper_that_failed_to_start_is_still_made(run):
    source = """
        def refuse(*args):
            if not others:
                others.append(treadle.spawn(socket.gethostbyname, "localhost"))
                wait_until_blocked(*others)
            raise RuntimeError("can't start new thread")
        def main():
            _thread.start_new_thread, plain = refuse, _thread.start_new_thread
            print(socket.gethostbyname("localhost"), others[0].join(PATIENCE))
            _thread.start_new_thread = plain
        others = []
    """
    assert run(source) == "127.0.0.1 127.0.0.1"
