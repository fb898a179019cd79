"""PostgreSQL's two drivers wait in C. After `patch`, their queries park and can be cancelled."""

from ..imports import when_imported
from . import psycopg2, psycopg3


def install() -> None:
    when_imported("psycopg", psycopg3.adapt)
    when_imported("psycopg_pool", psycopg3.adapt_pool)
    when_imported("psycopg2._psycopg", psycopg2.adapt)
