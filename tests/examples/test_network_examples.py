"""The echo server and the crawler. The Flask example is in test_gunicorn.py."""

import functools
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from servers import running
from support import PATIENCE, ROOT, script_environment

pytestmark = pytest.mark.native

EXAMPLES = ROOT / "examples"


def test_the_echo_server_serves_many_connections_on_few_os_threads():
    command = [sys.executable, EXAMPLES / "echo_server.py", "0"]
    with running(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server, ExitStack() as stack:
        address = "127.0.0.1", int(server.stdout.readline().split()[-1])
        clients = [stack.enter_context(socket.create_connection(address, PATIENCE)) for _ in range(300)]
        for n, client in enumerate(clients):
            client.sendall(b"%d" % n)
        assert [int(client.recv(9)) for client in clients] == list(range(300))
        assert len(os.listdir(f"/proc/{server.pid}/task")) < 100
        server.send_signal(signal.SIGINT)
        assert server.communicate(timeout=PATIENCE) == (b"", b"")
        assert server.returncode == 0


def test_the_crawler_visits_each_page_of_one_site_once(tmp_path):
    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *args):
            visits.append(self.path)

        def log_error(self, *args):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    visits, pages = [], [f"/{n}.html" for n in range(40)]
    with Server(("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path)) as server:
        site, other_site = f"http://127.0.0.1:{server.server_port}", f"http://localhost:{server.server_port}"
        for n, page in enumerate(pages):
            links = [f"{(2 * n + 1) % 40}.html#top", f"{site}/{(2 * n + 2) % 40}.html", "/gone", f"{other_site}/other"]
            (tmp_path / page[1:]).write_text("".join(f'<a href="{link}">link</a>' for link in links))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            command = [sys.executable, EXAMPLES / "crawler.py", f"{site}/0.html"]
            output = subprocess.check_output(command, text=True, timeout=40, env=script_environment({"NO_PROXY": "*"}))
        finally:
            server.shutdown()
    assert set(output.splitlines()) == {f"404 {site}/gone", *(f"200 {site}{page}" for page in pages)}
    assert sorted(visits) == sorted([*pages, "/gone"])
