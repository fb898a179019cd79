"""The app that the gunicorn tests serve. It works in the current directory, where it notes events in a file."""

import atexit
import io
import os
import resource
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import treadle
from treadle.runtime.threads.lifecycle import current_runtime

LARGE = bytes(range(256)) * 2**15  # more than a socket's buffers hold
ROUTES = {}
executor = ThreadPoolExecutor(1)


def note(event):
    with open("events", "a") as events:
        events.write(f"{event}\n")


def hold():
    note("held")
    while not os.path.exists("released"):
        time.sleep(0.005)


def app(environ, start_response):
    return ROUTES.get(environ["PATH_INFO"][1:], echo)(environ, start_response)


def route(view):
    ROUTES[view.__name__] = view
    return view


def answer(start_response, body, status="200 OK"):
    start_response(status, [("Content-Length", str(len(body)))])
    return [body]


def echo(environ, start_response):
    return answer(start_response, environ["wsgi.input"].read() or str(os.getpid()).encode())


@route
def held(environ, start_response):
    hold()
    return echo(environ, start_response)


@route
def settings(environ, start_response):
    runtime = current_runtime()
    return answer(start_response, f"{runtime.carriers} {runtime.max_carriers} {runtime.quantum}".encode())


@route
def fail(environ, start_response):
    raise KeyError("from the app")


@route
def fail_midway(environ, start_response):
    start_response("200 OK", [])
    yield b"begun"
    raise KeyError("from the middle")


@route
def fail_after_write(environ, start_response):
    start_response("200 OK", [])(b"begun")
    raise ConnectionRefusedError("from a backend")


@route
def fail_in_close(environ, start_response):
    class Body(list):
        def close(self):
            raise KeyError("from close")

    start_response("200 OK", [])
    return Body([b"whole"])


@route
def time_out(environ, start_response):
    with treadle.timeout(0):
        treadle.sleep(1)


@route
def refuse(environ, start_response):
    return answer(start_response, b"no", "413 Too Large")


@route
def upload(environ, start_response):
    """Notes what came of reading the body, and of reading it again if that failed."""
    note("reading")
    try:
        body = environ["wsgi.input"].read()
    except BaseException as error:
        note(f"raised {'TimeoutError' if isinstance(error, TimeoutError) else type(error).__name__}")
        with suppress(OSError):
            note(f"read {len(environ['wsgi.input'].read())}")
        note("unwound")
        raise
    note(f"read {len(body)}")
    return answer(start_response, body)


@route
def upload_on_an_os_thread(environ, start_response):
    with treadle.os_threads(), ThreadPoolExecutor(1) as pool:
        return pool.submit(upload, environ, start_response).result()


@route
def impatient(environ, start_response):
    with suppress(TimeoutError), treadle.timeout(0.01):
        environ["wsgi.input"].read()
    return answer(start_response, b"enough")


@route
def impatient_writer(environ, start_response):
    write = start_response("200 OK", [("Content-Length", str(len(LARGE)))])
    with suppress(TimeoutError), treadle.timeout(0.01):
        write(LARGE)
    note("gave up")
    return []


@route
def stream(environ, start_response):
    start_response("200 OK", [])
    yield b"before "
    hold()
    yield b"after"


@route
def spin_midway(environ, start_response):
    start_response("200 OK", [])
    yield b"begun"
    note("spinning")
    while True:
        pass


@route
def large(environ, start_response):
    start_response("200 OK", [])
    try:
        yield LARGE
    finally:
        note(f"closed {environ['QUERY_STRING']}")


@route
def file(environ, start_response):
    class File(io.FileIO):
        def close(self):
            note(f"closed {environ['QUERY_STRING']}")
            super().close()

    start_response("200 OK", [])
    return environ["wsgi.file_wrapper"](File("large"))


@route
def take_socket(environ, start_response):
    """As WebSocket libraries do."""
    sock = environ["gunicorn.socket"]
    sock.sendall(f"{isinstance(sock, socket.socket)} {sock.gettimeout()}\n".encode())
    sock.sendall(sock.recv(100).upper())
    raise StopIteration


@route
def stop_blocking(environ, start_response):
    """As an app does to see whether its client is still there."""
    environ["gunicorn.socket"].setblocking(False)
    return answer(start_response, b"")


@route
def send_and_leave(environ, start_response):
    environ["gunicorn.socket"].sendall(LARGE)
    raise StopIteration


@route
def start_threads(environ, start_response):
    def job():
        hold()
        note("job")

    def outlast(last_job):
        last_job.result()
        time.sleep(0.05)  # work, which an exit that did not wait would cut short
        note(f"thread, daemon={threading.current_thread().daemon}")

    atexit.register(note, "atexit")
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    executor.submit(job)
    threading.Thread(target=outlast, args=[executor.submit(note, "queued job")]).start()
    return echo(environ, start_response)


@route
def readers(environ, start_response):
    return answer(start_response, b"%d" % sum(thread.wait_reason == "read" for thread in treadle.threads()))


@route
def leave_few_descriptors(environ, start_response):
    limit = max(map(int, os.listdir("/proc/self/fd"))) + 3
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    return echo(environ, start_response)
