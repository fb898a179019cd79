"""A Django service on PostgreSQL and Redis, traced by OpenTelemetry. Only its time-outs know which worker runs it.

Each slow route waits in one database, and then passes its answer through Redis, so that a span begins after the wait.
"""

import contextlib
import inspect
import os
from collections.abc import Callable, Iterator
from typing import Any

import psycopg
import redis
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.db import connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.urls import path
from opentelemetry import trace
from opentelemetry.instrumentation.django import DjangoInstrumentor
from opentelemetry.instrumentation.psycopg import PsycopgInstrumentor
from opentelemetry.instrumentation.redis import RedisInstrumentor
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider

store: redis.Redis
ended_spans: list[ReadableSpan] = []


class KeepSpans(SpanProcessor):
    def on_end(self, span: ReadableSpan) -> None:
        ended_spans.append(span)


@contextlib.contextmanager
def gevent_timeout(seconds: float) -> Iterator[None]:
    """TimeoutError is raised outside the block only: inside, redis would take it for its socket's, and try again."""
    import gevent

    try:
        with gevent.Timeout(seconds):
            yield
    except gevent.Timeout:
        raise TimeoutError from None


def time_limit(request: HttpRequest) -> contextlib.AbstractContextManager[Any]:
    """Raises TimeoutError after the seconds in the request's `timeout`, if it has one."""
    if "timeout" not in request.GET:
        return contextlib.nullcontext()
    seconds = float(request.GET["timeout"])
    if settings.LIBRARY == "gevent":
        return gevent_timeout(seconds)
    import treadle

    return treadle.timeout(seconds)


def answer(request: HttpRequest, wait: Callable[[], str | bytes]) -> HttpResponse:
    try:
        with time_limit(request):
            result = wait()
    except TimeoutError:
        return HttpResponse("timed out", status=504)
    return HttpResponse(store.echo(result))


def query(request: HttpRequest, lock: int, number: int) -> HttpResponse:
    """Waits until nobody else holds the advisory lock `lock` exclusively."""
    with connection.cursor() as cursor:

        def select() -> str:
            cursor.execute("SELECT 'row ' || %s FROM pg_advisory_xact_lock_shared(%s)", [number, lock])
            return str(cursor.fetchone()[0])

        return answer(request, select)


def pop(request: HttpRequest, number: int) -> HttpResponse:
    return answer(request, lambda: store.blpop(f"list {number}")[1])


def ping(request: HttpRequest) -> HttpResponse:
    return HttpResponse("pong")


def about(request: HttpRequest) -> HttpResponse:
    """What this worker really runs on."""
    wrapper = type(inspect.getattr_static(redis.Redis, "execute_command"))
    compiled = [base for base in wrapper.__mro__ if inspect.ismethoddescriptor(vars(base).get("__call__"))]
    return JsonResponse(
        {
            "pid": os.getpid(),
            "psycopg": psycopg.pq.__impl__,
            "psycopg wait setting": os.environ.get("PSYCOPG_WAIT_FUNC"),
            "sdk tracer": isinstance(trace.get_tracer_provider(), TracerProvider),
            "compiled redis wrappers": [base.__name__ for base in compiled],
        }
    )


def spans(request: HttpRequest) -> HttpResponse:
    def describe(span: ReadableSpan) -> dict[str, Any]:
        return {
            "trace": span.context.trace_id,
            "id": span.context.span_id,
            "parent": span.parent and span.parent.span_id,
            "name": span.name,
            "subject": span.attributes.get("subject") or span.attributes.get("db.statement.parameters"),
        }

    return JsonResponse([describe(span) for span in ended_spans.copy()], safe=False)


urlpatterns = [
    path("", ping),
    path("query/<int:lock>/<int:number>", query),
    path("pop/<int:number>", pop),
    path("about", about),
    path("spans", spans),
]


def instrument() -> None:
    """Each span records what it was for: a request's path, a query's parameters or a command's first argument."""

    def note_path(span: trace.Span, request: HttpRequest) -> None:
        span.set_attribute("subject", request.path)

    def note_argument(span: trace.Span, client: redis.Redis, command: tuple[Any, ...], options: object) -> None:
        span.set_attribute("subject", os.fsdecode(command[1]))

    provider = TracerProvider()
    provider.add_span_processor(KeepSpans())
    trace.set_tracer_provider(provider)
    DjangoInstrumentor().instrument(request_hook=note_path)
    RedisInstrumentor().instrument(request_hook=note_argument)
    PsycopgInstrumentor().instrument(capture_parameters=True)


def create(library: str, postgres_port: int, redis_port: int, at_once: int) -> Any:
    global store
    database = {"NAME": "postgres", "USER": "test", "HOST": "127.0.0.1", "PORT": postgres_port}
    database["OPTIONS"] = {"options": "-c timezone=UTC"}  # or Django sets it with a query on each connection
    settings.configure(
        ROOT_URLCONF=__name__,
        ALLOWED_HOSTS=["127.0.0.1"],
        DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", **database}},
        LOGGING={  # Django otherwise mails the traceback of a failed request, and prints nothing
            "version": 1,
            "disable_existing_loggers": False,
            "handlers": {"stderr": {"class": "logging.StreamHandler"}},
            "loggers": {"django.request": {"handlers": ["stderr"], "level": "ERROR"}},
        },
        LIBRARY=library,
    )
    instrument()
    store = redis.Redis("127.0.0.1", redis_port, socket_timeout=None, max_connections=at_once)
    return get_wsgi_application()
