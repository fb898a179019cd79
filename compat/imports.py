"""Acting on a module whether it has been imported already or is imported later."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], None]


class Watcher:
    """A finder that finds nothing itself, but sees a watched module finish loading."""

    def __init__(self) -> None:
        self.actions: dict[str, list[Action]] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in self.actions:
            return None
        for finder in sys.meta_path:
            spec = None if finder is self or not hasattr(finder, "find_spec") else finder.find_spec(name, path, target)
            if spec is not None:
                if spec.loader is not None:
                    spec.loader = Reporting(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class Reporting:
    """Stands in for a loader until the module is run."""

    def __init__(self, loader: Any, watcher: Watcher) -> None:
        self._loader = loader
        self._watcher = watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for action in self._watcher.actions.pop(module.__spec__.name, ()):
            action(module)


_watcher = Watcher()


def when_imported(name: str, action: Action) -> None:
    """Call `action(module)` now if the module is loaded, or else as soon as it is."""
    if (module := sys.modules.get(name)) is not None:
        action(module)
        return
    _watcher.actions.setdefault(name, []).append(action)
    if _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)
