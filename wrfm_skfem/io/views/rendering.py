"""Rendering in a child process, since VTK ends its process where it finds no OpenGL."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ...errors import WRFMError

# Software rendering of the largest grid takes seconds, so a child that needs this long is stuck.
PATIENCE_SECONDS = 300
_SCENE_SCRIPT = Path(__file__).with_name("scene.py")
_ADVICE = (
    "On Debian or Ubuntu install libegl1, libegl-mesa0 and libgl1-mesa-dri. wrfm.export needs no "
    "graphics, and ParaView opens its files."
)


def picture(scene: dict[str, Any]) -> bytes:
    """Return the scene as the bytes of a PNG file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "picture.png")
        _run_child([str(path)], pickle.dumps(scene), f"Cannot render on this machine. {_ADVICE}")
        return path.read_bytes()


def show(scene: dict[str, Any]) -> None:
    """Open a window, or draw into the notebook."""
    in_notebook = "ipykernel" in sys.modules
    advice = "Give path='picture.png' to write a file instead."
    if sys.platform == "linux" and not in_notebook and not os.environ.get("DISPLAY"):
        raise WRFMError(f"Cannot open a window: there is no display. {advice}")
    if in_notebook:
        from IPython.display import Image, display

        display(Image(picture(scene)))
        return
    _run_child([], b"", f"Cannot open a window on this display. {advice}")
    from .scene import build

    build(scene, off_screen=False).show()


def _run_child(arguments: list[str], message: bytes, refusal: str) -> None:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        child = subprocess.run(
            [sys.executable, "-P", str(_SCENE_SCRIPT), *arguments],
            input=message,
            capture_output=True,
            env=environment,
            timeout=PATIENCE_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise WRFMError(f"{refusal} The renderer did not run: {error}") from error
    if child.returncode:
        last = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise WRFMError(f"{refusal} The renderer ended with status {child.returncode}. {last}")
