"""`treadle.patch()` cannot be undone, so everything here happens in another process."""

import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import treadle
from servers import make_certificate
from support import run_script, script_environment, script_output

pytestmark = pytest.mark.native

CHECKS = Path(__file__).with_name("patched")
SLOW_CLIENTS = ["requests", "httpx", "psycopg", "sqlalchemy"]


def run_checks(report, *arguments, timeout=50):
    """Fails if a check does, and skips, with their reasons, if any was skipped."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"--junitxml={report}", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=script_environment())
    assert result.returncode == 0, result.stdout + result.stderr
    if reasons := {skip.get("message") for skip in ElementTree.parse(report).iter("skipped")}:
        pytest.skip("; ".join(sorted(reasons)))


@pytest.mark.parametrize(
    "family", ["sockets", "replies", "dup2", "sendfile", "tls", "files", "disk", "waiting", "threads"]
)
def test_patched(family, tmp_path):
    run_checks(tmp_path / "report.xml", CHECKS / f"check_{family}.py")


def test_serve(tmp_path):
    tests = Path(__file__).parents[1] / "test_serve.py"
    script = "import sys, pytest, treadle; treadle.patch(); sys.exit(pytest.main(sys.argv[1:]))"
    options = ["-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path}", "-k", "not descriptors"]
    result = run_script(script, *options, tests)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.timeout(150)
@pytest.mark.parametrize("client", ["redis", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_CLIENTS)])
def test_real_client(client, tmp_path):
    run_checks(tmp_path / "report.xml", f"{CHECKS / 'check_clients.py'}::test_{client}", timeout=140)


def test_patch_takes_only_a_bool():
    with pytest.raises(TypeError, match="threads"):
        treadle.patch(threads="yes")


def test_importing_treadle_loads_none_of_this():
    loaded = script_output("import sys, treadle; print(*sys.modules)").split()
    assert not {"asyncio", "ssl", "subprocess", "concurrent.futures", "treadle.compat.stdlib"} & set(loaded)


def test_patching_imports_nothing_that_it_only_follows():
    loaded = script_output("import sys, treadle; treadle.patch(threads=True); print(*sys.modules)").split()
    assert not {"multiprocessing", "_multiprocessing", "readline", "ctypes"} & set(loaded)


def test_patching_twice_keeps_every_object_and_starts_nothing():
    source = """
        import os, select, socket, threading, time, support, treadle
        def objects():
            return time.sleep, os.read, select.select, socket.socket, socket.socket.recv, open, threading.Thread
        before = objects()
        treadle.patch()
        treadle.patch(threads=True)
        treadle.patch()
        time.sleep(0.001)
        print(objects() == before, support.os_thread_count())
    """
    assert script_output(source) == "True 1"


def test_a_built_in_that_another_library_has_replaced_is_a_clear_error():
    result = run_script("import os, treadle; os.waitpid = lambda *args: None; treadle.patch()")
    assert re.search("TypeError: .* has another library replaced it", result.stderr)


def test_the_greenlet_engine_is_refused():
    result = run_script("import treadle; treadle.patch()", env={"TREADLE_ENGINE": "greenlet"})
    assert re.search("RuntimeError: .*native engine", result.stderr)


def test_requests_and_a_context_made_before_the_patch(tmp_path):
    pytest.importorskip("requests")
    source = """
        import http.server, socket, ssl, sys, requests, support
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(sys.argv[1])
        import treadle
        treadle.patch()

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response_only(204)
                self.end_headers()

        def get(timeout):
            return requests.get(f"https://127.0.0.1:{server.server_port}", verify=sys.argv[1], timeout=timeout)

        def main():
            client = treadle.spawn(get, None)
            support.wait_until_blocked(client)
            server.handle_request()
            print(client.join().status_code)
            try:
                get(0.05)  # nobody accepts, so the handshake stalls
            except requests.Timeout as error:
                print(type(error).__name__)

        with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
            server.socket = context.wrap_socket(server.socket, server_side=True)
            treadle.run(main, carriers=1)
    """
    assert script_output(source, make_certificate(tmp_path), env={"NO_PROXY": "*"}).split() == ["204", "ReadTimeout"]
