"""Where a thread is being spawned, which a dump shows if the thread has no frame of its own to show."""

from __future__ import annotations

from types import FrameType

from ...carrier.base import quick
from ...carrier.base.frames import OWN_FILES

_users_file = 0  # the `file_id` of the last frame that was found not to be Treadle's own


def find() -> FrameType | None:
    """The caller's innermost frame that is not Treadle's own."""
    global _users_file
    frame = quick.frame()
    while frame is not None and quick.file_id(frame) != _users_file:
        if quick.code_of(frame).co_filename.startswith(OWN_FILES):
            frame = frame.f_back
        else:
            _users_file = quick.file_id(frame)
    return frame
