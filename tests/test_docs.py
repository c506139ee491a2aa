"""The code of the README and of each page runs, in order, in an empty folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import pyvista

ROOT = Path(__file__).parents[1]
NEEDS = {
    "needs_gmsh": r"import (py)?gmsh|wrfm\.geometry",
    "needs_rendering": r"wrfm\.plot\(",
}


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run(code, folder):
    script = folder / "page.py"
    script.write_text(code, "utf-8")
    # A solve that misses its tolerance only warns, and an example should not.
    strict = (
        "import runpy, warnings, wrfm_skfem as w; warnings.simplefilter('error', w.WRFMWarning)"
    )
    command = [sys.executable, "-c", f"{strict}; runpy.run_path('page.py', run_name='__main__')"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [p for p in sorted(ROOT.glob("docs/*.md")) if blocks(p)], ids=lambda page: page.stem
)
def test_page(page, tmp_path, request):
    code = "\n".join(blocks(page))
    for fixture, pattern in NEEDS.items():
        if re.search(pattern, code):
            request.getfixturevalue(fixture)
    run(code, tmp_path)


def test_the_readme_agrees_with_finite_elements_and_writes_its_file(tmp_path):
    printed = run("\n".join(blocks(ROOT / "README.md")), tmp_path)
    assert float(re.search(r"l2=([^,]+)", printed)[1]) < 3e-4
    assert {"wrfm", "fem"} <= set(pyvista.read(tmp_path / "l_shape.vtu").point_data)


def test_the_readme_links_to_every_page_and_to_no_missing_file():
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    pages = {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
    assert pages - set(links) == {"docs/index.md"}
