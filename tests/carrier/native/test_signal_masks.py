"""A thread's signal mask, and the signals that are aimed at it, are its own."""

import signal

import pytest
from control import common_output, green_output

pytestmark = [pytest.mark.migration, pytest.mark.native]

SIGNALS = """
    import ctypes, signal, subprocess
    from signal import SIG_BLOCK, SIG_SETMASK, SIG_UNBLOCK, SIGTERM, SIGUSR1, SIGUSR2, pthread_sigmask

    def names(numbers):
        return "+".join(sorted(number.name for number in numbers)) or "none"

    def mask_bits(thread):
        with open(f"/proc/{thread}/status") as status:
            return int(next(line for line in status if line.startswith("SigBlk")).split()[1], 16)

    def mask():
        assert mask_bits("thread-self") == sum(1 << number - 1 for number in pthread_sigmask(SIG_BLOCK, []))
        return names(pthread_sigmask(SIG_BLOCK, []))

    def block_in_c(numbers):
        bits = sum(1 << number - 1 for number in numbers)
        assert ctypes.CDLL(None).sigprocmask(int(SIG_BLOCK), bits.to_bytes(128, "little"), None) == 0

    def block_in_python(numbers):
        pthread_sigmask(SIG_BLOCK, numbers)
"""
BLOCKERS = ["block_in_python", "block_in_c"]


@pytest.mark.parametrize("block", BLOCKERS)
def test_a_mask_travels_and_is_inherited_but_does_not_leak(block):
    source = f"""
        def masked():
            {block}([SIGTERM])
            move()
            print(mask())
            call(lambda: print(mask()))
            treadle.spawn(lambda: print(mask()), bound=True).join()
            ready.set()
            done.wait()
            print(mask())

        ready, done = threading.Event(), threading.Event()
        thread = start(masked)
        ready.wait()
        call(lambda: print(mask()))
        pthread_sigmask(SIG_BLOCK, [SIGUSR1])
        call(lambda: print(mask()))
        done.set()
        join(thread)
    """
    assert common_output(source, before=SIGNALS).split() == [*["SIGTERM"] * 3, "none", "SIGUSR1", "SIGTERM"]


@pytest.mark.parametrize("block", BLOCKERS)
def test_a_thread_that_blocks_every_signal_is_still_preempted(block):
    source = f"""
        from support import be_preempted
        def masked():
            {block}(signal.valid_signals())
            be_preempted()
            print(names(signal.valid_signals() - pthread_sigmask(SIG_BLOCK, [])))
        call(masked)
    """
    assert green_output(source, before=SIGNALS) == "SIGKILL+SIGSTOP"


@pytest.mark.parametrize("idle", ["threading.Event().wait", "lambda: os.read(os.pipe()[0], 1)"])
def test_a_signal_that_every_thread_blocks_waits_for_sigwait(idle):
    source = f"""
        call(int)
        pthread_sigmask(SIG_BLOCK, [SIGTERM])
        settle(start({idle}))
        os.kill(os.getpid(), SIGTERM)
        call(lambda: print(signal.sigwait([SIGTERM]).name))
    """
    assert common_output(source, before=SIGNALS) == "SIGTERM"


def test_a_blocked_signal_stays_pending_for_the_thread_that_it_was_aimed_at():
    source = """
        def target():
            pthread_sigmask(SIG_BLOCK, [SIGUSR1, SIGUSR2, SIGTERM])
            signal.raise_signal(SIGTERM)
            ready.set()
            sent.wait()
            move()
            print(names(signal.sigpending()), signal.sigwait([SIGTERM]).name, len(seen))
            pthread_sigmask(SIG_UNBLOCK, [SIGUSR1])
            wait_until(lambda: seen)
            move()
            print(signal.sigwait([SIGUSR2]).name)

        seen, ready, sent = [], threading.Event(), threading.Event()
        signal.signal(SIGUSR1, lambda number, frame: seen.append(number))
        thread = start(target)
        ready.wait()
        settle(thread)
        signal.pthread_kill(thread.ident, SIGUSR1)
        call(lambda: print(names(signal.sigpending())))
        sent.set()
        wait_until(lambda: seen)
        signal.pthread_kill(thread.ident, SIGUSR2)
        join(thread)
    """
    lines = common_output(source, before=SIGNALS)
    assert lines.splitlines() == ["none", "SIGTERM+SIGUSR1 SIGTERM 0", "SIGUSR2"]


def test_the_signal_for_a_failed_write_stays_with_the_thread_that_blocks_it():
    source = """
        def writer():
            block_in_python([signal.SIGPIPE])
            try:
                os.write(broken, b"x")
            except BrokenPipeError:
                call(lambda: print(names(signal.sigpending())))
                move()
                print(names(signal.sigpending()))

        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        reader, broken = os.pipe()
        os.close(reader)
        call(writer)
        call(lambda: print("alive"))
    """
    assert common_output(source, before=SIGNALS).split() == ["none", "SIGPIPE", "alive"]


def test_real_time_signals_queue_up_for_a_thread_and_the_others_merge():
    source = """
        def target():
            block_in_python(numbers)
            for number in numbers * 2:
                signal.raise_signal(number)
            ready.set()
            sent.wait()
            move()
            print([len(list(iter(lambda: signal.sigtimedwait([number], 0), None))) for number in numbers])

        numbers, ready, sent = [signal.SIGRTMIN + 1, SIGUSR1], threading.Event(), threading.Event()
        thread = start(target)
        ready.wait()
        settle(thread)
        for number in numbers * 3:
            signal.pthread_kill(thread.ident, number)
        sent.set()
        join(thread)
    """
    assert common_output(source, before=SIGNALS) == "[5, 1]"


def test_a_signal_that_is_aimed_at_one_of_several_waiters_wakes_that_one():
    source = """
        block_in_python([SIGUSR1])
        threads = [start(signal.sigwait, [SIGUSR1]) for _ in range(4)]
        settle(*threads)
        for index in (2, 0, 3, 1):
            signal.pthread_kill(threads[index].ident, SIGUSR1)
            join(threads[index])
            print(sum(thread.is_alive() for thread in threads))
    """
    assert common_output(source, before=SIGNALS).split() == ["3", "2", "1", "0"]


@pytest.mark.parametrize("wait", ["signal.sigwaitinfo(every).si_signo", "signal.sigtimedwait(every, 60).si_signo"])
def test_waiting_for_every_signal_does_not_take_treadles(wait):
    source = f"""
        def waiter():
            block_in_python(every)
            with treadle.no_preempt():
                homes.append(threading.get_native_id())
                print(int({wait}))

        homes, every = [], signal.valid_signals()
        thread = start(waiter)
        wait_until(lambda: homes)
        wait_until(lambda: not mask_bits(f"self/task/{{homes[0]}}") >> 63)  # the kernel unblocks what it waits for
        ctypes.CDLL(None).tgkill(os.getpid(), homes[0], signal.SIGRTMIN + 8)  # as when the monitor races with the call
        signal.pthread_kill(thread.ident, signal.SIGRTMAX)
        join(thread)
    """
    assert green_output(source, before=SIGNALS) == str(int(signal.SIGRTMAX))


def test_a_child_has_the_mask_of_the_thread_that_started_it():
    source = """
        def report():
            print(int(subprocess.check_output(["grep", "SigBlk", "/proc/self/status"]).split()[1], 16), flush=True)
        call(lambda: block_in_python([SIGUSR1]) or move() or report())
        call(report)
    """
    assert common_output(source, before=SIGNALS).split() == ["512", "0"]


@pytest.mark.parametrize(
    "how", ["os.execv(path, argv)", "os.execve(path, argv, {})", "os.execve(os.open(path, 0), argv, {})"]
)
def test_exec_beside_busy_threads_starts_the_program_with_nothing_pending(how):
    source = f"""
        def tick():
            while True:
                time.sleep(0.0002)

        def restart():
            block_in_python([SIGUSR1])
            try:
                os.execv("/no/such/program", ["x"])
            except FileNotFoundError:
                GREEN and be_preempted()
            path, argv = "/bin/grep", ["grep", "-hE", "Sig(Pnd|Blk)", "/proc/self/status", *["/dev/null"] * 20_000]
            {how}

        from support import be_preempted
        for _ in range(3):
            start(tick)
        call(restart)
    """
    assert common_output(source, before=SIGNALS).split()[1::2] == ["0" * 16, "200".zfill(16)]
