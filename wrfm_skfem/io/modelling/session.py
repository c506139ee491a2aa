"""Using Gmsh without disturbing the process or a model that the user has open."""

import ctypes
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...errors import MeshError, WRFMError

# Gmsh keeps one global state.
_LOCK = threading.RLock()

QUIET = {"General.Terminal": 0, "General.AbortOnError": 2}

# Gmsh's defaults, for the options with which a user's open session would change our meshes.
_DEFAULTS = {
    "General.NumThreads": 1,
    "Geometry.OCCBooleanPreserveNumbering": 1,
    "Geometry.Tolerance": 1e-8,
    "Geometry.ToleranceBoolean": 0,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.FirstNodeTag": 1,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.MaxNumThreads1D": 0,
    "Mesh.MaxNumThreads2D": 0,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 1,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 1,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MinimumCircleNodes": 7,
    "Mesh.MinimumCurveNodes": 3,
    "Mesh.MinimumLineNodes": 2,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Renumber": 1,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
}


def import_gmsh() -> Any:
    try:
        import gmsh
        import pygmsh  # noqa: F401

        gmsh.isInitialized()
    except ImportError as error:
        raise WRFMError(
            f"Meshing a geometry needs Gmsh ({error}). Run `pip install gmsh pygmsh`. Gmsh has no "
            "wheel for Linux on ARM: there, mesh elsewhere and read the file with `load_mesh`."
        ) from error
    except (OSError, AttributeError) as error:
        raise WRFMError(
            f"Gmsh cannot load its system libraries ({error}). On Debian or Ubuntu run `apt-get "
            "install libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 "
            "libfontconfig1 libxinerama1 libgomp1`, or read a mesh file with `load_mesh`."
        ) from error
    return gmsh


@contextmanager
def options(values: Mapping[str, float]) -> Iterator[Any]:
    """Set Gmsh's options for a while, and turn its failures into a `MeshError`."""
    gmsh = import_gmsh()
    with _LOCK:
        before = {name: gmsh.option.getNumber(name) for name in values}
        try:
            for name, value in values.items():
                gmsh.option.setNumber(name, value)
            yield gmsh
        except Exception as error:
            if type(error) is not Exception:  # Gmsh raises the base class only.
                raise
            raise MeshError(f"Gmsh could not mesh the geometry: {error}") from error
        finally:
            for name in reversed(before):
                gmsh.option.setNumber(name, before[name])


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Starting Gmsh resets handlers, after which a broken pipe would kill the process.

    The `signal` module can set them only from the main thread; Python's C interface always can.
    """
    pointer, number = ctypes.c_void_p, ctypes.c_int
    get = ctypes.PYFUNCTYPE(pointer, number)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(pointer, number, pointer)(("PyOS_setsig", ctypes.pythonapi))
    before = {kind: get(kind) for kind in signal.valid_signals()}
    try:
        yield
    finally:
        for kind, handler in before.items():
            if get(kind) != handler:
                put(kind, handler)


def _set_bounding_box(gmsh: Any, corners: list[list[float]]) -> None:
    """Gmsh takes its default mesh size from whichever model it synchronised last."""
    gmsh.model.add("wrfm-skfem")
    for corner in corners:
        gmsh.model.geo.addPoint(*corner)
    gmsh.model.geo.synchronize()
    gmsh.model.remove()


@contextmanager
def scratch_model() -> Iterator[Any]:
    """An empty model with default options. Afterwards Gmsh is open or closed as it was."""
    gmsh = import_gmsh()
    with _LOCK, _signal_handlers_kept():
        was_open = gmsh.isInitialized()
        if not was_open:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            with options(QUIET | _DEFAULTS):
                current = gmsh.model.getCurrent()
                box = [
                    [gmsh.option.getNumber(f"General.{end}{axis}") for axis in "XYZ"]
                    for end in ("Min", "Max")
                ]
                gmsh.model.add("wrfm-skfem")
                try:
                    yield gmsh
                finally:
                    gmsh.model.remove()
                    _set_bounding_box(gmsh, box)
                    gmsh.model.setCurrent(current)
        finally:
            if not was_open:
                gmsh.finalize()
