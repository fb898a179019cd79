"""Other people's clients, with their own pools and time-outs, from 500 green threads."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import treadle
from servers import free_port, is_listening, make_certificate, postgres_server, redis_server, running
from support import os_thread_count, wait_until

THREADS = 500
POOL = 20
WHY = "install the `clients` extra"

os.environ["NO_PROXY"] = "*"


def from_many_threads(call):
    """Checks that `call(n)` gives `n` back in each of THREADS threads that start together, on few OS threads."""
    start = treadle.Barrier(THREADS)
    most_os_threads = 0

    def work(n):
        nonlocal most_os_threads
        start.wait()
        result = call(n)
        most_os_threads = max(most_os_threads, os_thread_count())
        return result

    assert [thread.join() for thread in [treadle.spawn(work, n) for n in range(THREADS)]] == list(range(THREADS))
    assert most_os_threads < THREADS / 4


@contextmanager
def web_server(*arguments):
    port = free_port()
    with running([sys.executable, Path(__file__).with_name("web_server.py"), str(port), *arguments]):
        wait_until(lambda: is_listening(port))
        yield port


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module", params=["http", "https"])
def site(request, certificate):
    with web_server(*([certificate] if request.param == "https" else [])) as port:
        yield f"{request.param}://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def redis_port():
    with redis_server() as port:
        yield port


@pytest.fixture(scope="module")
def database():
    pytest.importorskip("psycopg", reason=WHY, exc_type=ImportError)
    with postgres_server() as port:
        yield f"test@127.0.0.1:{port}/postgres"


def test_requests(carriers, site, certificate):
    requests = pytest.importorskip("requests", reason=WHY)
    with requests.Session() as session:
        session.mount(site, requests.adapters.HTTPAdapter(pool_maxsize=POOL, pool_block=True))
        from_many_threads(lambda n: int(session.get(f"{site}/{n}", timeout=30, verify=certificate).text))
        with pytest.raises(requests.ReadTimeout):
            session.get(f"{site}/stall", timeout=(30, 0.05), verify=certificate)
        with pytest.raises(TimeoutError), treadle.timeout(0.05):
            session.get(f"{site}/stall", verify=certificate)
        assert session.get(f"{site}/7", verify=certificate).text == "7"


def test_httpx(carriers, site, certificate):
    httpx = pytest.importorskip("httpx", reason=WHY)
    trust = pytest.importorskip("ssl").create_default_context(cafile=certificate)
    with httpx.Client(base_url=site, verify=trust, timeout=60, limits=httpx.Limits(max_connections=POOL)) as client:
        # httpcore can close an idle connection that it has just given to another thread, on OS threads too.
        from_many_threads(lambda n: int(client.get(f"/{n}", headers={"Connection": "close"}).text))
        with pytest.raises(httpx.ReadTimeout):
            client.get("/stall", timeout=httpx.Timeout(30, read=0.05))
        with pytest.raises(TimeoutError), treadle.timeout(0.05):
            client.get("/stall")
        assert client.get("/7").text == "7"


def test_redis(carriers, redis_port):
    redis = pytest.importorskip("redis", reason=WHY)
    address = {"host": "127.0.0.1", "port": redis_port}
    pool = redis.BlockingConnectionPool(max_connections=POOL, timeout=60, socket_timeout=30, **address)
    with redis.Redis.from_pool(pool) as client:
        client.flushall()
        from_many_threads(lambda n: int(client.pipeline().set(n, n).incr("count").get(n).execute()[-1]))
        assert int(client.get("count")) == THREADS
        with pytest.raises(TimeoutError), treadle.timeout(0.05):
            client.blpop("empty")
        assert client.echo("whole") == b"whole"
    with redis.Redis.from_pool(redis.ConnectionPool(socket_timeout=0.2, **address)) as impatient:
        with pytest.raises(redis.TimeoutError):
            impatient.execute_command("WAIT", 1, 0)


def test_psycopg(carriers, database):
    pools = pytest.importorskip("psycopg_pool", reason=WHY)

    def ask(n):
        with pool.connection() as connection:
            return connection.execute("SELECT %s::int, pg_sleep(0.005)", [n]).fetchone()[0]

    with pools.ConnectionPool(f"postgresql://{database}", min_size=POOL, timeout=60, open=True) as pool:
        from_many_threads(ask)
        taken = [pool.getconn() for _ in range(POOL)]
        with pytest.raises(pools.PoolTimeout):
            pool.getconn(timeout=0.05)
        for connection in taken:
            pool.putconn(connection)
        with pytest.raises(TimeoutError), treadle.timeout(0.05), pool.connection() as connection:
            connection.execute("SELECT pg_sleep(30)")
        assert ask(7) == 7


def test_sqlalchemy(carriers, database):
    sql = pytest.importorskip("sqlalchemy", reason=WHY)
    engine = sql.create_engine(f"postgresql+psycopg://{database}", pool_size=POOL, max_overflow=0, pool_timeout=60)
    numbers = sql.Table(f"numbers_{carriers}", sql.MetaData(), sql.Column("n", sql.Integer))
    numbers.create(engine)

    def insert(n):
        with engine.begin() as connection:
            return connection.scalar(numbers.insert().values(n=n).returning(numbers.c.n))

    from_many_threads(insert)
    with pytest.raises(TimeoutError), treadle.timeout(0.05), engine.connect() as connection:
        connection.execute(sql.text("SELECT pg_sleep(30)"))
    with engine.connect() as connection:
        assert connection.scalars(sql.select(numbers.c.n).order_by("n")).all() == list(range(THREADS))
    assert engine.pool.checkedout() == 0
    engine.dispose()
