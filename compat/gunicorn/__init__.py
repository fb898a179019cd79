"""Treadle's worker for gunicorn: `gunicorn -k treadle.compat.gunicorn.Worker app:app`."""

from .worker import Worker

__all__ = ["Worker"]
