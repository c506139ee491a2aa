"""Writing files so that a failure leaves the earlier ones whole."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..errors import WRFMError

Opener = Callable[[Path], Any]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | bytes | os.PathLike):
        raise WRFMError(f"Expected the path of a file, got {type(path).__name__}.")
    return Path(os.fsdecode(path)).expanduser()


def writable_path(path: Any) -> Path:
    """Return the path, or refuse it before any long work is done."""
    target = as_path(path)
    if os.path.isdir(target):
        raise WRFMError(f"Cannot write {target}: it is a folder. Give the name of a file.")
    if not os.path.isdir(target.parent):
        raise WRFMError(f"Cannot write {target}: there is no folder {target.parent}. Create it.")
    # Renaming a draft over the file would need only the folder's permission.
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise WRFMError(f"Cannot write {target}: it is read-only. Give another name, or unlock it.")
    return target


@contextmanager
def staged(path: Path) -> Iterator[Opener]:
    """Yield `create`, with which `with create(target) as file` opens a binary draft of a file.

    The drafts take their targets' places, in order, once all are complete. `path` names the
    whole in messages.
    """
    drafts: list[tuple[Path, Path]] = []

    @contextmanager
    def create(target: Path) -> Iterator[IO[bytes]]:
        # Following a link keeps it, and keeps the draft on its target's file system.
        target = Path(os.path.realpath(writable_path(target)))
        draft = target.with_name(f".wrfm-{secrets.token_hex(8)}.tmp")
        with open(draft, "x+b") as file:
            drafts.append((draft, target))
            cleanup.callback(draft.unlink, missing_ok=True)
            yield file
            file.flush()
            os.fsync(file.fileno())

    try:
        with ExitStack() as cleanup:
            yield create
            for draft, target in drafts:
                with suppress(OSError):
                    shutil.copymode(target, draft)
                os.replace(draft, target)
    except OSError as error:
        raise WRFMError(
            f"Cannot write {path}: {error.strerror or error}. Check the name, the folder's "
            "permissions and the free space."
        ) from error
