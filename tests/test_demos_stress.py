"""The bracket and the notebook, against statics, finite elements and Howland's series."""

import base64
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
from PIL import Image
from pytest import approx

import wrfm_skfem as wrfm

NOTEBOOK = Path(__file__).parents[1] / "demos" / "geometry_to_picture.ipynb"
pytestmark = pytest.mark.slow


def coloured_share(file):
    return (np.ptp(np.asarray(Image.open(file).convert("RGB")), axis=2) > 30).mean()


def test_bracket(needs_gmsh, tmp_path, monkeypatch):
    from demos import bracket

    _, stress, bolts = bracket.main(tol=1e-4, folder=tmp_path)
    assert sum(bolts.values()) == approx([0, 2000], abs=1)
    assert pyvista.read(tmp_path / "bracket.vtu")["stress"].shape[1] == 9
    assert coloured_share(tmp_path / "bracket.png") > 0.1
    monkeypatch.setattr(wrfm, "solve", wrfm.solve_fem)
    _, true_stress, true_bolts = bracket.main(tol=1e-4, folder=tmp_path)
    assert stress([31.0, 36.0]) == approx(true_stress([31.0, 36.0]), rel=0.03)
    assert bolts["upper bolt"] == approx(true_bolts["upper bolt"], abs=5)


def test_the_notebook(needs_gmsh, needs_rendering, tmp_path):
    # A child process, since the library acts as in a notebook once ipykernel is imported.
    script = (
        "import sys, nbclient, nbformat; book = nbformat.read(sys.argv[1], 4); "
        "nbclient.execute(book, cwd='.', startup_timeout=300); nbformat.write(book, 'done.ipynb')"
    )
    command = [sys.executable, "-c", script, NOTEBOOK]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    cells = json.loads((tmp_path / "done.ipynb").read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    printed = "".join("".join(output.get("text", "")) for output in outputs)
    assert "Warning" not in printed and "Reaction: -2000 N/mm" in printed
    assert float(re.search(r"concentration: (\S+)", printed)[1]) == approx(4.33, abs=0.1)
    picture = base64.b64decode(outputs[-1]["data"]["image/png"])
    assert coloured_share(io.BytesIO(picture)) > 0.1
    assert (tmp_path / "plate.vtu").exists()
