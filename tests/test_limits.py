"""Limits that the machine sets: on the size of files, on permissions and on memory."""

import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import proclimits
import pytest

from wrfm_skfem import memory

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and users")

# Limits and users hold for a whole process, and a crash must not take the tests with it.
SETUP = f"""
import os, resource
from pathlib import Path
import wrfm_skfem as wrfm

u = wrfm.load({str(Path(__file__).parent / "data" / "saved" / "elements_in_time.npz")!r})
WRITERS = [
    lambda: u.save("u.npz"),
    lambda: wrfm.export("u.vtu", u=u, t=u.time[1]),
    lambda: wrfm.export("u.vtk", u=u, t=u.time[1]),
    lambda: wrfm.export("u.xdmf", u=u, t=u.time[1], subdivisions=20),
    lambda: wrfm.export("series.xdmf", u=u, times=u.time),
    lambda: wrfm.export("series.pvd", u=u, times=u.time),
]

def files():
    return {{path: (path.stat().st_ino, path.read_bytes()) for path in Path().iterdir()}}

def attempt(write):
    before = files()
    try:
        write()
    except wrfm.WRFMError as error:
        print("unharmed" if files() == before else "harmed", error)
    else:
        print("written")
"""


def attempts(script):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        command = [sys.executable, "-B", "-c", f"{SETUP}\nos.chdir({folder!r})\n{script}"]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


@needs_posix
def test_running_out_of_space_at_any_point_leaves_the_earlier_files():
    lines = attempts("""
soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
for write in WRITERS:
    earlier = files()
    write()
    size = max(path.stat().st_size for path in files().keys() - earlier.keys())
    for tenths in range(10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size * tenths // 10, hard))
        attempt(write)
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
""")
    assert len(lines) == 60
    assert all(line.startswith("unharmed") and "too large" in line for line in lines), lines


@needs_posix
def test_read_only_files_are_not_replaced():
    lines = attempts("""
for write in WRITERS:
    write()
for path in files():
    # Of a series, only files other than the one that is named are locked.
    path.chmod(0o666 if path.stem == "series" else 0o444)
if os.getuid() == 0:  # Root may write any file.
    os.setuid(65534)
for write in WRITERS:
    attempt(write)
""")
    assert len(lines) == 6
    assert all(line.startswith("unharmed") and "read-only" in line for line in lines), lines


@pytest.mark.parametrize(("budget", "expected"), [(SimpleNamespace(limit=2e9), 2e9), (None, 8e9)])
def test_the_limit_of_a_job_goes_before_the_machine(budget, expected, monkeypatch, request):
    monkeypatch.setattr(proclimits, "get_memory_budget", lambda: budget)
    monkeypatch.setattr(proclimits, "get_machine_memory_bytes", lambda: 8e9)
    memory._machine_memory.cache_clear()
    request.addfinalizer(memory._machine_memory.cache_clear)
    assert memory.available_memory() == expected
