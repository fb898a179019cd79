"""Treadle's pool for Celery: `CELERY_CUSTOM_WORKER_POOL=treadle.compat.celery:TaskPool celery worker -P custom`."""

try:
    from .pool import TaskPool
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("Treadle's pool needs Celery: install the `celery` extra", name=error.name) from error

__all__ = ["TaskPool"]
