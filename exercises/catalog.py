"""The exercises, in the order that they are meant to be done."""

import difflib
import tomllib
from dataclasses import dataclass
from importlib.resources import files


class ExerciseError(Exception):
    """The command cannot go ahead. The message is for the student."""


@dataclass(frozen=True)
class Exercise:
    """Students' files rely on every field, so a release may add exercises and allow more, but change nothing else."""

    name: str
    defines: str
    methods: tuple[str, ...]
    allowed: tuple[str, ...]

    @property
    def template(self) -> str:
        return _read(f"templates/{self.name}.py")

    @property
    def solution(self) -> str:
        return _read(f"solutions/{self.name}.py")

    @property
    def title(self) -> str:
        return self.template.splitlines()[0].strip('".')

    @property
    def hints(self) -> list[str]:
        return list(tomllib.loads(_read("hints.toml"))[self.name])


def _read(path: str) -> str:
    return files(__package__).joinpath(path).read_text(encoding="utf-8")


_ALL_THREE = ("Semaphore", "Mutex", "Condition")

EXERCISES = (
    Exercise("mutex", "Mutex", ("acquire", "release"), ("Semaphore",)),
    Exercise("condition", "Condition", ("wait", "notify", "notify_all"), ("Semaphore",)),
    Exercise("semaphore", "Semaphore", ("down", "up"), ("Mutex", "Condition")),
    Exercise("rendezvous", "Rendezvous", ("left", "right"), ("Semaphore",)),
    Exercise("barrier", "Barrier", ("wait",), _ALL_THREE),
    Exercise("bounded_buffer", "BoundedBuffer", ("put", "get"), _ALL_THREE),
    Exercise(
        "readers_writers", "RWLock", ("acquire_read", "release_read", "acquire_write", "release_write"), _ALL_THREE
    ),
    Exercise("philosophers", "Table", ("pick_up", "put_down"), _ALL_THREE),
)


def find(name: str) -> Exercise:
    """The exercise called `name`, which may be spelled like its file, or with hyphens or capitals."""
    by_name = {exercise.name: exercise for exercise in EXERCISES}
    key = name.lower().removesuffix(".py").replace("-", "_")
    if key in by_name:
        return by_name[key]
    guess = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(key, by_name, n=1))
    raise ExerciseError(f"There is no exercise {name!r}.{guess} The exercises are {', '.join(by_name)}.")
