"""`Thread.ident` may be handed to libc, however the function was found."""

import errno

import pytest
from control import common_output, green_output
from servers import compile_c

pytestmark = [pytest.mark.migration, pytest.mark.native]

REFUSED = "cancel detach join tryjoin_np timedjoin_np getaffinity_np setaffinity_np getschedparam setschedparam".split()
LOOK_UP = f"""
    import ctypes
    libc = ctypes.CDLL(None)
    functions = {{name: libc["pthread_" + name] for name in {[*REFUSED, "setname_np", "getname_np", "kill"]}}}
    def ask(name, ident, *args):
        return functions[name](ctypes.c_ulong(ident), *args)
"""


@pytest.fixture(params=["before", "after"])
def order(request):
    """Makes the arguments for a program that looks the functions up before the runtime starts, or after."""
    if request.param == "before":
        return lambda source: {"source": source, "before": LOOK_UP}
    return lambda source: {"source": f"if True:{LOOK_UP}\nif True:{source}"}


def test_a_thread_has_a_name_of_its_own(order):
    source = """
        def name():
            assert ask("getname_np", threading.get_ident(), buffer := ctypes.create_string_buffer(16), 16) == 0
            return buffer.value.decode()

        def rename():
            print(*[ask("setname_np", threading.get_ident(), new) for new in (b"x" * 16, b"mine")])
            move()
            print(name(), ask("setname_np", threading.get_ident(), b""), repr(name()))

        call(rename)
        call(lambda: print(name() == "mine"))
    """
    assert common_output(**order(source)).split() == [str(errno.ERANGE), "0", "mine", "0", "''", "False"]


def test_another_thread_can_set_and_read_it(order):
    source = """
        settle(waiter := start(threading.Event().wait))
        ask("setname_np", waiter.ident, b"theirs")
        print(ask("getname_np", waiter.ident, buffer := ctypes.create_string_buffer(16), 16), buffer.value)
    """
    assert common_output(**order(source)) == "0 b'theirs'"


def test_what_only_an_os_thread_has_is_refused(order):
    source = f"""
        def answers(ident):
            room = ctypes.create_string_buffer(128)
            return {{ask(name, ident, *([128, room] if "affinity" in name else [room, room])) for name in {REFUSED}}}

        waiter = start((gate := threading.Event()).wait)
        call(lambda: print(answers(threading.get_ident())))
        print(answers(waiter.ident), ask("kill", waiter.ident, 0))
        gate.set()
        join(waiter)
        wait_until(lambda: ask("kill", waiter.ident, 0))
        print(answers(waiter.ident), ask("setname_np", waiter.ident, b"gone"))
    """
    assert green_output(**order(source)) == "{3}\n{3} 0\n{3} 3".replace("3", str(errno.ESRCH))


def test_a_bare_address_in_libc_does_not_crash():
    before = """
        import ctypes
        names = "pthread_setname_np", "pthread_getcpuclockid", "pthread_getschedparam"
        addresses = [ctypes.cast(ctypes.CDLL(None)[name], ctypes.c_void_p).value for name in names]
    """
    source = """
        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_ulong, ctypes.c_char_p, ctypes.c_char_p)
        room = ctypes.create_string_buffer(64)
        call(lambda: print([signature(address)(threading.get_ident(), room, room) != 0 for address in addresses]))
    """
    assert green_output(source, before=before) == "[True, True, True]"


@pytest.mark.parametrize("binding", ["lazy", "now"])
def test_a_library_is_redirected_whenever_it_was_loaded(tmp_path, binding):
    code = "#include <pthread.h>\nint join(pthread_t thread) { return pthread_join(thread, 0); }"
    for name in ("early.so", "late.so"):
        compile_c(code, tmp_path / name, f"-Wl,-z,{binding}")
    before = "import ctypes; early = ctypes.CDLL(sys.argv[2] + '/early.so')"
    source = """
        libraries = early, ctypes.CDLL(sys.argv[2] + "/late.so")
        call(lambda: print(*[library.join(ctypes.c_ulong(threading.get_ident())) for library in libraries]))
    """
    assert green_output(source, tmp_path, before=before) == f"{errno.ESRCH} {errno.ESRCH}"


def test_no_identity_is_used_twice():
    source = """
        def batch():
            return [thread.join() for thread in [treadle.spawn(threading.get_ident) for _ in range(100)]]
        print(len(treadle.spawn(lambda: {ident for _ in range(2700) for ident in batch()}).join()))
    """
    assert green_output(source) == "270000"  # more than one block of them


def test_trio_names_its_worker_threads():
    pytest.importorskip("trio")
    assert common_output("print(trio.run(trio.to_thread.run_sync, sum, [1, 2]))", before="import trio") == "3"
