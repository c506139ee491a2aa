"""The process in which VTK reads. Some damaged files crash its readers before they log a fault."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from .....errors import MeshError
from ..numbers import damaged

_BROKEN = (OSError, EOFError, pickle.UnpicklingError)


class _Worker:
    """Starting it takes longer than reading most files, so it waits for the next one."""

    _process: Any

    def __init__(self) -> None:
        self._forget()
        atexit.register(self._stop)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    def ask(self, reader: str, data: bytes) -> dict[str, Any] | str:
        with self._lock:
            # A used process may have been killed, or harmed by an earlier file.
            for _ in range(2 if self._process else 1):
                try:
                    return self._exchange(reader, data)
                except BaseException as error:
                    self._stop()
                    if not isinstance(error, _BROKEN):
                        raise
        return "its reader crashed"

    def _exchange(self, reader: str, data: bytes) -> dict[str, Any] | str:
        process = self._process or self._start()
        pickle.dump((reader, data), process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    def _start(self) -> Any:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
            pickle.load(self._process.stdout)
        except _BROKEN as error:
            raise MeshError(
                f"VTK's readers did not start in a process of their own ({error!r}). "
                f"Check that {sys.executable} can import vtkmodules.vtkIOXML."
            ) from error
        return self._process

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._process = None


_WORKER = _Worker()


def read_contents(reader: str, data: bytes) -> dict[str, Any]:
    """The arrays that the reader of this name finds in a file."""
    answer = _WORKER.ask(reader, data)
    if isinstance(answer, str):
        raise damaged(f"VTK says {answer!r}")
    return answer
