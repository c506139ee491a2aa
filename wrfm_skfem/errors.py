"""The exceptions and the warning that the library raises."""

import sys
import warnings
from pathlib import Path
from types import FrameType


class WRFMError(Exception):
    """A refusal. The message names the cause and what to do about it."""


class MeshError(WRFMError):
    """A mesh or a file that cannot be used."""


class WRFMWarning(UserWarning):
    """A result that was returned but needs a second look."""


def warn(message: str) -> None:
    """Issue a `WRFMWarning` that points at the user's line, however deep the call is."""
    frame, level, package = sys._getframe(), 1, str(Path(__file__).parent)
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WRFMWarning, stacklevel=level)


def is_called_by_user() -> bool:
    """Whether the user's code called the library, and not a callback that the library runs."""
    frame: FrameType | None = sys._getframe()
    package, has_left = str(Path(__file__).parent), False
    while frame:
        inside = frame.f_code.co_filename.startswith(package)
        if inside and has_left:
            return False
        frame, has_left = frame.f_back, has_left or not inside
    return True
