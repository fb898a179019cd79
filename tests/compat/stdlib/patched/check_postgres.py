"""Queries in psycopg 3 and psycopg2 park, and a cancelled one leaves its connection usable or closed."""

import importlib
import io
import os
import signal
import socket
import ssl
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import treadle
from parking import cancel, parked
from servers import make_certificate, postgres_server
from support import FREE_THREADED, PATIENCE, migrate, os_thread_count, script_output, wait_until, wait_until_blocked
from treadle.compat.postgres import psycopg3, queries

WHY = "run `make libraries`"
BLOCKED = "SELECT pg_advisory_xact_lock_shared(1)"


@pytest.fixture(scope="module")
def address():
    with postgres_server() as port:
        yield f"postgresql://test@127.0.0.1:{port}/postgres"


@pytest.fixture(params=["psycopg", "psycopg2"])
def driver(request):
    return pytest.importorskip(request.param, reason=WHY, exc_type=ImportError)


@pytest.fixture
def connect(driver, address):
    def connect(autocommit=True):
        connection = stack.enter_context(closing(driver.connect(address)))
        connection.autocommit = autocommit
        return connection

    with ExitStack() as stack:
        yield connect


def ask(connection, query, *values):
    with connection.cursor() as cursor:
        cursor.execute(query, values or None)
        return cursor.fetchone()[0] if cursor.description else None


@contextmanager
def locked(connection):
    """BLOCKED waits for the length of the block. Gives a function that counts the waiting queries."""
    ask(connection, "SELECT pg_advisory_lock(1)")
    try:
        yield lambda: ask(connection, "SELECT count(*) FROM pg_locks WHERE NOT granted")
    finally:
        ask(connection, "SELECT pg_advisory_unlock(1)")


def test_waiting_queries_hold_no_carrier_and_go_on_elsewhere(carriers, connect):
    def query(number):
        return ask(connect(), f"SELECT %s::int FROM ({BLOCKED}) AS gate", number)

    before = os_thread_count()
    with locked(connect()) as waiting:
        threads = [treadle.spawn(query, number) for number in range(40)]
        wait_until(lambda: waiting() == 40)
        wait_until(lambda: treadle.stats().held == 0 and os_thread_count() < before + 8)
        migrate()
    assert [thread.join(PATIENCE) for thread in threads] == list(range(40))


@pytest.mark.parametrize("autocommit", [True, False])
def test_a_cancelled_query_stops_in_the_server_and_the_connection_goes_on(carriers, connect, autocommit):
    connection = connect(autocommit)
    with locked(connect()) as waiting:
        thread = treadle.spawn(ask, connection, BLOCKED)
        wait_until(lambda: waiting() == 1)
        cancel(thread)
        assert waiting() == 0
        connection.rollback()
        with pytest.raises(TimeoutError), treadle.timeout(0.1):
            ask(connection, BLOCKED)
        connection.rollback()
    assert ask(connection, "SELECT 7") == 7


def test_a_time_out_at_any_moment_never_gives_a_later_query_the_wrong_answer(carriers, connect):
    connection, outcomes = connect(False), set()
    for number in range(150):
        try:
            with treadle.timeout(number % 50 * 1e-4):
                assert ask(connection, "SELECT %s::int, pg_sleep(0.001)", number) == number
                connection.commit()
        except TimeoutError:
            outcomes.add("timed out")
            if connection.closed:
                connection = connect(False)
            connection.rollback()
        assert connection.info.transaction_status == 0
        assert ask(connection, "SELECT %s::int", -number) == -number
        connection.commit()
    assert outcomes == {"timed out"}


@pytest.mark.parametrize("driver", ["psycopg"], indirect=True)
@pytest.mark.parametrize("autocommit", [True, False])
@pytest.mark.parametrize("query", [f"{BLOCKED}; SELECT 1", f"DEALLOCATE ALL; {BLOCKED}"], ids=["several", "deallocate"])
def test_a_cancelled_query_does_not_confuse_the_prepared_statements(carriers, connect, driver, autocommit, query):
    def use_prepared():
        return [connection.execute("SELECT 7", prepare=True).fetchone()[0] for _ in range(2)]

    connection = connect(autocommit)
    use_prepared()
    with locked(connect()) as waiting:
        thread = treadle.spawn(ask, connection, query)
        wait_until(lambda: waiting() == 1)
        cancel(thread)
    connection.rollback()
    assert use_prepared() == [7, 7]
    assert ask(connection, "SELECT count(*) FROM pg_prepared_statements") == 1
    for _ in range(connection.prepare_threshold + 1):
        ask(connection, f"{BLOCKED}; SELECT 1")


@pytest.mark.parametrize("move", ["fetchmany", "scroll"])
def test_a_cancelled_move_of_a_named_cursor_closes_the_connection(carriers, connect, driver, move):
    """The function outlasts the request to cancel, as a fast query does. The next fetch would then miss rows."""
    connection = connect(False)
    ask(
        connection,
        f"""CREATE FUNCTION pg_temp.wait() RETURNS void LANGUAGE plpgsql
            AS 'BEGIN PERFORM ({BLOCKED}); EXCEPTION WHEN query_canceled THEN END'""",
    )
    cursor = connection.cursor("named")
    cursor.execute("SELECT n, pg_temp.wait() FROM generate_series(1, 3) AS n")
    with locked(connect()) as waiting, suppress(driver.InterfaceError), closing(cursor):
        thread = treadle.spawn(getattr(cursor, move), 1)
        wait_until(lambda: waiting() == 1)
        cancel(thread)
        assert connection.closed


@pytest.mark.parametrize("ending", ["commit", "rollback"])
def test_a_quick_end_of_a_transaction_comes_before_a_cancellation(carriers, connect, monkeypatch, ending):
    monkeypatch.setattr(queries, "GRACE", PATIENCE)
    connection = connect(False)
    ask(connection, "SELECT 1")
    with pytest.raises(TimeoutError), treadle.timeout(0):
        getattr(connection, ending)()
        treadle.checkpoint()
    assert (bool(connection.closed), connection.info.transaction_status) == (False, 0)


def test_a_commit_that_outlasts_its_grace_goes_on(carriers, connect, monkeypatch):
    monkeypatch.setattr(queries, "GRACE", 0)
    connection = connect(False)
    ask(connection, "CREATE TEMP TABLE t AS SELECT 7")
    connection.commit()
    connection.rollback()
    assert ask(connection, "TABLE t") == 7


@pytest.mark.parametrize("first", ["NULL", "RAISE NOTICE $$soon$$"], ids=["quiet", "notice"])
def test_a_cancelled_commit_closes_the_connection(carriers, connect, first):
    connection = connect(False)
    ask(
        connection,
        f"""CREATE TEMP TABLE t (n int);
        CREATE FUNCTION pg_temp.wait() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN {first}; PERFORM ({BLOCKED}); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER w AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pg_temp.wait();
        INSERT INTO t VALUES (1)""",
    )
    with locked(connect()) as waiting:
        thread = treadle.spawn(connection.commit)
        wait_until(lambda: waiting() == 1)
        cancel(thread)
        assert (bool(connection.closed), waiting()) == (True, 0)


@pytest.mark.parametrize("size", [1, 50_000_000], ids=["waiting", "sending"])
def test_a_time_out_closes_the_connection_to_a_server_that_has_stalled(carriers, connect, driver, size):
    connection = connect()
    backend = ask(connection, "SELECT pg_backend_pid()")
    os.kill(backend, signal.SIGSTOP)
    try:
        thread = parked(ask, connection, "SELECT length(%s)", "x" * size)
        cancel(thread)
    finally:
        os.kill(backend, signal.SIGCONT)
    assert connection.closed
    with pytest.raises(driver.Error, match="closed"):
        ask(connection, "SELECT 1")


def on_an_os_thread(fn):
    results = []
    thread = threading.Thread(target=lambda: results.append(fn()))
    thread.start()
    thread.join(PATIENCE)
    return results[0]


def test_results_and_errors_are_those_of_an_os_thread(carriers, connect, driver):
    def outcomes():
        connection, seen = connect(), []
        for query in [
            "SELECT 1; SELECT 2",
            "SELECT 1; SELECT 1 / 0; SELECT 3",
            "SELEC",
            "-- nothing",
            "SELECT length('" + "x" * 5_000_000 + "')",
            "SELECT md5(string_agg(n::text, '')), repeat('y', 5000000) FROM generate_series(1, 100000) AS n",
            "SELECT pg_terminate_backend(pg_backend_pid())",
            "SELECT 4",
        ]:
            try:
                seen.append(ask(connection, query))
            except driver.Error as error:
                seen.append((type(error), str(error), connection.closed))
        return seen

    *green, green_loss, green_after = outcomes()
    *plain, plain_loss, plain_after = on_an_os_thread(outcomes)
    assert (green, green_loss[::2], green_after) == (plain, plain_loss[::2], plain_after)
    assert green_loss[1].endswith(plain_loss[1])  # psycopg2's also begins with the server's reason


def test_threads_that_share_a_connection_each_get_their_own_answer(carriers, connect):
    connection = connect()
    threads = [treadle.spawn(ask, connection, "SELECT %s::int, pg_sleep(0.002)", number) for number in range(20)]
    assert [thread.join(PATIENCE) for thread in threads] == list(range(20))


@pytest.mark.parametrize("driver", ["psycopg2"], indirect=True)
def test_psycopg2_keeps_copy_and_large_objects(carriers, connect, driver):
    connection, out = connect(False), io.StringIO()
    with connection.cursor() as cursor:
        cursor.execute("CREATE TEMP TABLE t (n int)")
        cursor.copy_from(io.StringIO("1\n2\n"), "t")
        cursor.copy_expert("COPY t TO STDOUT", out)
    large = connection.lobject(mode="rwb")
    large.write(b"large")
    large.seek(0)
    assert (out.getvalue(), large.read()) == ("1\n2\n", b"large")


@pytest.mark.parametrize("driver", ["psycopg2"], indirect=True)
def test_psycopg2_reads_an_answer_that_ends_in_a_large_tls_record(carriers, driver, address, tmp_path):
    """A proxy sends such records, and the server does not. libpq 16.0 leaves a part unread, and 17.11 does not."""

    def proxy():
        with listener.accept()[0] as plain, socket.create_connection(("127.0.0.1", urlsplit(address).port)) as server:
            plain.recv(8)
            plain.sendall(b"S")
            with context.wrap_socket(plain, server_side=True) as client:
                while request := client.recv(65536):
                    server.sendall(request)
                    answer = b""
                    while answer[-6:-1] != b"Z\0\0\0\5":  # ready for a query
                        if not (part := server.recv(65536)):
                            return
                        answer += part
                    client.sendall(answer)

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(make_certificate(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread, port = treadle.spawn(proxy), listener.getsockname()[1]
        with closing(driver.connect(address, port=port, sslmode="require", gssencmode="disable")) as connection:
            with treadle.timeout(PATIENCE):
                assert ask(connection, "SELECT repeat('x', 4400) FROM generate_series(1, 7)") == "x" * 4400
        thread.join(PATIENCE)


@pytest.mark.parametrize("driver", ["psycopg2"], indirect=True)
def test_a_finalizer_can_use_the_connection_that_the_collecting_thread_has_locked(driver, address):
    source = f"""
        import gc, psycopg2, treadle
        treadle.patch()
        connection, closed = psycopg2.connect({address!r}), treadle.Event()
        class Rows:
            def __del__(self):
                self.cursor.close()
                closed.set()
        def main():
            rows, other = Rows(), connection.cursor()
            rows.cycle, rows.cursor = rows, connection.cursor("named")
            rows.cursor.execute("SELECT 1")
            gc.set_threshold(gc.get_count()[0] + 3, 1, 1)  # the next collection starts inside a query
            del rows
            while not closed.is_set():
                other.execute("SELECT count(*) FROM pg_cursors")
                kept.append([])
            other.execute("SELECT count(*) FROM pg_cursors")
            print(*other.fetchone())
        kept = []
        gc.set_threshold(10**6)
        treadle.run(main)
    """
    assert script_output(source) == "0"


@pytest.mark.parametrize("driver", ["psycopg"], indirect=True)
def test_a_cancelled_listener_keeps_its_connection(carriers, connect, driver):
    connection = connect()
    ask(connection, "LISTEN news")
    cancel(parked(lambda: next(connection.notifies())))
    ask(connect(), "NOTIFY news, 'whole'")
    assert [news.payload for news in connection.notifies(stop_after=1)] == ["whole"]


@pytest.mark.parametrize("driver", ["psycopg"], indirect=True)
def test_a_cancellation_while_psycopg_abandons_a_stream_closes_the_connection(carriers, connect, driver):
    def leave_early():
        with closing(connection.cursor().stream("SELECT generate_series(1, 100000000)")) as rows:
            next(rows)
            treadle.current().cancel()

    connection = connect()
    with pytest.raises(treadle.ThreadCancelled):
        treadle.spawn(leave_early).join(PATIENCE)
    assert connection.closed


def test_a_cancelled_wait_for_psycopg_s_pool_loses_no_connection(carriers, address):
    pools = pytest.importorskip("psycopg_pool", reason=WHY)
    assert importlib.import_module("psycopg").pq.__impl__ != "python" or FREE_THREADED  # which has no binary wheel
    with pools.ConnectionPool(address, min_size=1, open=True) as pool:
        for returned_first in (False, True):
            connection = pool.getconn(PATIENCE)
            waiter = treadle.spawn(lambda: pool.putconn(pool.getconn(PATIENCE)))
            wait_until_blocked(waiter)
            waiter.stop()
            waiter.cancel()
            if returned_first:
                pool.putconn(connection)
            waiter.resume()
            with suppress(treadle.ThreadCancelled):
                waiter.join(PATIENCE)
            if not returned_first:
                pool.putconn(connection)
        pool.putconn(pool.getconn(5))


def test_a_driver_and_a_connection_from_before_the_patch_follow_it(driver, address):
    source = f"""
        import {driver.__name__} as driver, treadle
        connection = driver.connect({address!r})
        treadle.patch()
        def main():
            try:
                with treadle.timeout(0.1):
                    connection.cursor().execute("SELECT pg_sleep(60)")
            except TimeoutError:
                print(connection.closed or "usable")
        treadle.run(main)
        connection.close()
    """
    assert script_output(source) == "usable"


def test_the_wait_functions_of_psycopg_3_1_are_adapted(carriers):
    class Connection:
        def wait(self, gen, timeout=0.1):
            return waiting.wait(gen)

    waiting = SimpleNamespace(wait=sum, wait_c=sum, wait_selector=list)
    psycopg3.adapt(SimpleNamespace(waiting=waiting, Connection=Connection))
    assert (Connection().wait([1, 2]), on_an_os_thread(lambda: Connection().wait([1, 2]))) == ([1, 2], 3)
