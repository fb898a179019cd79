"""A student's folder. Every later release must open every format described here.

Format 1: exercise NAME is the file NAME.py. `.treadle-exercises.json` holds `{"format": 1, "hints": {NAME: COUNT}}`,
where COUNT is how many hints have been shown. A folder without that file is format 1, and unknown keys are kept.
"""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from .catalog import EXERCISES, Exercise, ExerciseError

FORMAT = 1
RECORD = ".treadle-exercises.json"


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path))
        self._record = self._read_record()

    def file(self, exercise: Exercise) -> Path:
        return self.path / f"{exercise.name}.py"

    def present(self) -> list[Exercise]:
        return [exercise for exercise in EXERCISES if self.file(exercise).exists()]

    def fill(self) -> list[Exercise]:
        """Write the templates that are missing, and return their exercises. No file is ever replaced."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            _create(self.path / RECORD, json.dumps(self._record) + "\n")
            return [exercise for exercise in EXERCISES if _create(self.file(exercise), exercise.template)]
        except OSError as error:
            reason = "it is a file, not a folder" if self.path.is_file() else error.strerror
            raise ExerciseError(f"Cannot write to {self.path}: {reason}. Choose another folder.") from None

    def hints_shown(self, exercise: Exercise) -> int:
        count = self._record["hints"].get(exercise.name, 0)
        return max(count, 0) if isinstance(count, int) else 0

    def remember_hints(self, exercise: Exercise, count: int) -> bool:
        """Returns False if there is nowhere to note it: this is not the student's folder, or it is read-only."""
        if not self.file(exercise).exists():
            return False
        self._record["hints"][exercise.name] = count
        draft = self.path / f"{RECORD}.{os.getpid()}"
        try:
            draft.write_text(json.dumps(self._record) + "\n", encoding="utf-8")
            draft.replace(self.path / RECORD)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
            return False
        return True

    def _read_record(self) -> dict[str, Any]:
        path = self.path / RECORD
        try:
            record = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            record = {"format": FORMAT}
        except OSError as error:
            raise ExerciseError(f"Cannot read {path}: {error.strerror}.") from None
        except ValueError:
            record = None
        version = record.get("format") if isinstance(record, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise ExerciseError(
                f"{self.path} has format {version}, and this Treadle reads up to format {FORMAT}. Upgrade Treadle."
            )
        if version != FORMAT or not isinstance(record.setdefault("hints", {}), dict):
            raise ExerciseError(f"{path} is damaged. Delete it: it only records which hints you have seen.")
        return dict(record)


def _create(path: Path, text: str) -> bool:
    """Write `path` unless it exists. A write that fails leaves no part of a file to be mistaken for work."""
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()
        raise
    return True
