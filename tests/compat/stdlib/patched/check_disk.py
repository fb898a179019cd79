"""File objects for files on disk, whose kind is remembered, and of which a small one is read in one call."""

import os
import random
import sys

import pytest
from parking import cancel, parked
from support import PATIENCE, script_output

DATA = random.Random(4).randbytes(70_000)


@pytest.mark.parametrize("size", [0, 1, 4096, 65536, 65537])
@pytest.mark.parametrize("change", [0, 1, -1, 3000])
@pytest.mark.parametrize("position", [0, 1])
def test_all_is_read_though_the_size_has_changed_since_the_open(carriers, tmp_path, size, change, position):
    path, final = tmp_path / "file", DATA[: max(size + change, 0)]
    path.write_bytes(DATA[:size])
    with open(path, "rb", buffering=0) as file:
        path.write_bytes(final)
        file.seek(position)
        assert file.readall() == final[position:]
        assert (file.readall(), file.tell()) == (b"", max(len(final), position))


def test_a_file_that_claims_no_size_is_read_whole(carriers):
    with open("/proc/self/status", "rb") as file:
        assert b"nonvoluntary_ctxt_switches" in file.read()


def test_errors_are_cpythons(carriers, tmp_path):
    (tmp_path / "file").write_bytes(b"data")
    with open(os.open(tmp_path / "file", os.O_RDWR), "wb", buffering=0) as file:
        if sys.version_info >= (3, 15):
            with pytest.raises(OSError, match="not open for reading"):
                file.readall()
    write_only = os.open(tmp_path / "file", os.O_WRONLY)
    with open(write_only, "rb", buffering=0) as file, pytest.raises(OSError, match="Bad file descriptor"):
        file.readall()
    for call in (file.readall, lambda: file.write(b"x")):
        with pytest.raises(ValueError, match="closed file"):
            call()


@pytest.mark.parametrize("close", [None, os.close, lambda fd: os.closerange(fd, fd + 1)])
def test_a_pipe_that_takes_the_place_of_a_file_parks_its_reader(carriers, tmp_path, close):
    reader, writer = os.pipe()
    (tmp_path / "file").write_bytes(b"ab")
    with open(tmp_path / "file", "rb", buffering=0) as file:
        assert file.read(1) == b"a"
        if close:
            close(file.fileno())
            assert os.dup(reader) == file.fileno()
        else:
            os.dup2(reader, file.fileno())
        os.close(reader)
        cancel(parked(file.read, 1))
        os.write(writer, b"cd")  # as many bytes as the file had
        whole = parked(file.readall)
        os.write(writer, b"ef")
        os.close(writer)
        assert whole.join(PATIENCE) == b"cdef"


def test_a_pipe_that_gets_a_closed_files_number_parks_its_reader(carriers):
    with open(__file__, "rb", buffering=0) as file:
        number = file.fileno()
        file.read(1)
    del file
    reader, writer = os.pipe()
    assert reader == number
    with open(reader, "rb", buffering=0) as file, open(writer, "wb"):
        cancel(parked(file.read, 1))


def test_a_pipe_that_took_a_files_place_before_the_patch_is_known_for_one():
    source = """
        import os, treadle
        from support import wait_until_blocked
        file, (reader, writer) = open(os.__file__, "rb", buffering=0), os.pipe()
        os.dup2(reader, file.fileno())
        treadle.patch()
        wait_until_blocked(thread := treadle.spawn(file.read, 1))
        os.write(writer, b"x")
        print(thread.join())
    """
    assert script_output(source) == "b'x'"
