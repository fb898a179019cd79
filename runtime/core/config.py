"""The settings of the current runtime, or of the last one. They are written before its first carrier starts."""

from __future__ import annotations

from ...carrier.base.engine import Engine
from .codes import NEVER


class Config:
    def __init__(self) -> None:
        self.engine: Engine | None = None
        self.pins = False  # the engine cannot move a task that has started
        self.quantum = NEVER
        self.stack_size = 0
        self.roomy_threads = 0  # until this many are alive, a new one gets the stack of an OS thread instead
        self.finds_cycles = True
        self.planned_slots = 0  # under `treadle run`, how many slots the pool will have once a thread starts

    @property
    def engine_name(self) -> str | None:
        return None if self.engine is None else self.engine.name


CONFIG = Config()
