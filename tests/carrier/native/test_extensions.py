"""Under an extension that may keep something for an OS thread, Python code stays on its carrier, and is right."""

import ctypes
import threading
import typing

import pytest
import treadle
from support import migrate, spin_until, spinners

pytestmark = pytest.mark.native

NUMBERS = [3, 1, 2]


def library(name):
    return pytest.importorskip(name, reason=f"{name} is not installed: run `make libraries`")


# Each of these makes a function that has the extension apply `double` to NUMBERS, and returns the results in any order.


def numpy_ufunc():
    numpy = library("numpy")
    return lambda double: numpy.frompyfunc(double, 1, 1)(NUMBERS).tolist()


def numpy_iterator():
    numpy = library("numpy")
    return lambda double: numpy.fromiter(map(double, NUMBERS), int).tolist()


def lxml_xpath():
    etree = library("lxml.etree")

    def apply(double):
        tree = etree.XML("<all>" + "".join(f"<n>{number}</n>" for number in NUMBERS) + "</all>")
        functions = {(None, "double"): lambda _, number: double(int(number))}
        return [int(node.xpath("double(number(.))", extensions=functions)) for node in tree]

    return apply


def lxml_parser():
    etree = library("lxml.etree")

    class Target:
        def __init__(self, double):
            self.double, self.results = double, []

        def start(self, tag, attributes):
            self.results += [self.double(int(value)) for value in attributes.values()]

        def close(self):
            return self.results

    text = "<all>" + "".join(f'<n value="{number}"/>' for number in NUMBERS) + "</all>"
    return lambda double: etree.XML(text, etree.XMLParser(target=Target(double)))


def pydantic_validator():
    pydantic = library("pydantic")

    def apply(double):
        doubled = typing.Annotated[int, pydantic.AfterValidator(lambda number: double(number))]
        return pydantic.TypeAdapter(list[doubled]).validate_json(str(NUMBERS))

    return apply


def sorted_by_libc(qsort, new_array, new_callback):
    def apply(double):
        results = set()

        def compare(left, right):
            results.update([double(left[0]), double(right[0])])
            return left[0] - right[0]

        array = new_array(NUMBERS)
        qsort(array, len(NUMBERS), 4, new_callback(compare))
        assert list(array) == sorted(NUMBERS)
        return results

    return apply


def ctypes_callback():
    pointer = ctypes.POINTER(ctypes.c_int)
    callback = ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer)
    qsort = ctypes.CFUNCTYPE(None, pointer, ctypes.c_size_t, ctypes.c_size_t, callback)(("qsort", ctypes.CDLL(None)))
    return sorted_by_libc(qsort, lambda numbers: (ctypes.c_int * len(numbers))(*numbers), callback)


def cffi_callback():
    ffi = library("cffi").FFI()
    ffi.cdef("void qsort(int *, size_t, size_t, int (*)(int *, int *));")
    return sorted_by_libc(
        ffi.dlopen(None).qsort, lambda items: ffi.new("int[]", items), ffi.callback("int(int *, int *)")
    )


THIRD_PARTY = [numpy_ufunc, numpy_iterator, lxml_xpath, lxml_parser, pydantic_validator, cffi_callback]


@pytest.fixture(params=[ctypes_callback, *(pytest.param(make, marks=pytest.mark.slow) for make in THIRD_PARTY)])
def apply(request):
    return request.param()


def wait():
    treadle.yield_now()
    treadle.sleep(0.0005)
    treadle.spawn(int).join()


def spin():
    rivals = []
    treadle.spawn(rivals.append, True)
    spin_until(lambda: rivals)


@pytest.mark.parametrize("give_way", [wait, spin])
def test_a_callback_is_right_and_stays_on_its_carrier(apply, give_way, carriers):
    def double(number):
        home = threading.get_native_id()
        give_way()
        stayed.append(threading.get_native_id() == home)
        return 2 * number

    def work():
        first = sorted(apply(double))
        migrate()  # between calls it moves as any thread does, and the library does not mind
        return first, sorted(apply(double))

    def main():
        with spinners(1):
            return [thread.join() for thread in [treadle.spawn(work) for _ in range(3)]]

    stayed = []
    assert treadle.run(main, carriers=carriers, quantum=0.0005) == [([2, 4, 6], [2, 4, 6])] * 3
    assert len(stayed) >= 18
    assert all(stayed)


@pytest.mark.slow
def test_numpy_keeps_its_error_state_for_each_thread(carriers):
    numpy = library("numpy")

    def keeps(mode):
        with numpy.errstate(divide=mode):
            migrate()
            return numpy.geterr()["divide"]

    modes = ["ignore", "warn", "raise"]
    with treadle.Runtime(carriers=carriers):
        assert [thread.join() for thread in [treadle.spawn(keeps, mode) for mode in modes]] == modes


@pytest.mark.slow
def test_an_lxml_tree_is_built_across_carriers(carriers):
    etree = library("lxml.etree")

    def build(name):
        root = etree.XML("<root/>")
        for _ in range(3):
            migrate()
            root.append(etree.XML(f"<{name}/>"))
        return etree.tostring(root).decode()

    with treadle.Runtime(carriers=carriers):
        threads = {name: treadle.spawn(build, name) for name in "abc"}
        for name, thread in threads.items():
            assert thread.join() == f"<root>{f'<{name}/>' * 3}</root>"
