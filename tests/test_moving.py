"""What "Moving from gevent or threads" says of other projects is true, and its commands work as they are written.

Its Python examples are run by `test_docs.py`.
"""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from importlib.util import find_spec

import pytest
from servers import free_port, is_listening, redis_server, running
from support import PATIENCE, ROOT, script_environment, script_output, wait_until

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(120)]

PAGE = (ROOT / "docs/moving.md").read_text(encoding="utf-8")
CROWD = 100
# No call returns until the whole crowd is in one. It returns how many OS threads that took.
MEET = f"""
import os, threading
barrier = threading.Barrier({CROWD}, timeout=60)
def meet(*args):
    barrier.wait()
    return len(os.listdir("/proc/self/task"))
"""


def block(heading, language):
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    [text] = re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
    return text


@contextmanager
def following(heading, folder, port=0):
    """Run the section's command, with `port` in place of 8000."""
    words = shlex.split(block(heading, "sh").replace("8000", str(port)))
    settings = dict([words.pop(0).split("=")] if "=" in words[0] else [])
    with running([sys.executable, "-m", *words], cwd=folder, env=script_environment(settings)) as process:
        yield process


def answers_to_a_crowd(server, port):
    wait_until(lambda: server.poll() is not None or is_listening(port), 60)
    with ExitStack() as stack:
        clients = [HTTPConnection("127.0.0.1", port, timeout=60) for _ in range(CROWD)]
        for client in clients:
            stack.callback(client.close)
            client.request("GET", "/")
        return [client.getresponse().read() for client in clients]


def test_django(tmp_path):
    pytest.importorskip("django")
    subprocess.run([sys.executable, "-m", "django", "startproject", "mysite", tmp_path], check=True, timeout=PATIENCE)
    (tmp_path / "mysite/urls.py").write_text(
        f"{MEET}\nfrom django.http import HttpResponse\nfrom django.urls import path\n"
        "urlpatterns = [path('', lambda request: HttpResponse(str(meet())))]"
    )
    with following("Django", tmp_path, port := free_port()) as server:
        assert min(map(int, answers_to_a_crowd(server, port))) < CROWD / 2


def test_uvicorn(tmp_path):
    pytest.importorskip("uvicorn"), pytest.importorskip("starlette")
    app = block("uvicorn", "py")
    assert app.count('Response("done")') == 1
    (tmp_path / "api.py").write_text(MEET + app.replace('Response("done")', "Response(str(meet()))"))
    with following("uvicorn", tmp_path, port := free_port()) as server:
        assert min(map(int, answers_to_a_crowd(server, port))) < CROWD / 2


def test_celery(tmp_path):
    celery, _ = pytest.importorskip("celery"), pytest.importorskip("redis")
    with redis_server() as port:
        url = f"redis://127.0.0.1:{port}/0"
        source = f"{MEET}\nimport celery\napp = celery.Celery(broker={url!r}, backend={url!r})\n"
        (tmp_path / "tasks.py").write_text(source + "app.task(name='meet')(meet)")
        with following("Celery", tmp_path), celery.Celery(broker=url, backend=url, set_as_current=False) as app:
            results = [app.send_task("meet") for _ in range(CROWD)]
            assert min([results.pop().get(60) for _ in range(CROWD)]) < CROWD / 2


def test_the_tables_have_every_name_of_gevents_own():
    if find_spec("gevent") is None:
        pytest.skip("gevent is not installed: `make bench` installs it")
    names = script_output("import gevent; print(*gevent.__all__)")
    left = " ".join(re.findall(r"^\| ([^|]*)\|", PAGE, re.MULTILINE))
    assert [name for name in names.split() if not re.search(rf"`{name}\b", left)] == []


def test_urllib3s_blocking_pool_gains_a_place_from_a_cancelled_wait():
    pytest.importorskip("urllib3")
    script = """
        import socket, treadle, urllib3
        from contextlib import suppress
        treadle.patch()

        def answer(connection):
            connection.recv(999)
            connection.sendall(b"HTTP/1.1 204 Nothing\\r\\n\\r\\n")

        def main(listener):
            pool = urllib3.HTTPConnectionPool(*listener.getsockname(), maxsize=1, block=True, retries=False)
            first = treadle.spawn(pool.request, "GET", "/")
            connection, _ = listener.accept()
            with suppress(TimeoutError), treadle.timeout(0.01):
                pool.request("GET", "/")
            print(pool.pool.qsize(), "free")
            answer(connection)
            try:
                first.join()
            except urllib3.exceptions.FullPoolError:
                print("full")

        treadle.run(main, socket.create_server(("127.0.0.1", 0)))
    """
    assert script_output(script).splitlines() == ["1 free", "full"]


def test_the_end_of_a_popen_block_waits_for_the_child_after_a_cancellation():
    script = """
        import os, subprocess, treadle
        from support import wait_until
        treadle.patch()

        def parent():
            with subprocess.Popen(["cat"], stdin=reader):
                treadle.sleep(3600)

        reader, writer = os.pipe()
        thread = treadle.spawn(parent)
        wait_until(lambda: thread.wait_reason == "sleep")
        thread.cancel()
        wait_until(lambda: thread.wait_reason == "waitpid")
        os.close(writer)
        print(next(treadle.as_completed([thread])) is thread)
    """
    assert script_output(script) == "True"
