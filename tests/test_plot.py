"""Pictures: what is in their pixels, and clear errors where nothing can be drawn."""

import sys

import numpy as np
import pytest
import skfem
import solved
from matplotlib import colormaps
from PIL import Image
from skfem.models import laplace

import wrfm_skfem as wrfm


@pytest.fixture
def draw(needs_rendering, tmp_path, capfd):
    """Return the pixels of a plot."""

    def pixels(*fields, **options):
        wrfm.plot(*fields, path=tmp_path / "é.png", **options)
        assert capfd.readouterr() == ("", "")
        return np.asarray(Image.open(tmp_path / "é.png").convert("RGB")).astype(int)

    return pixels


def coloured(pixels):
    return np.ptp(pixels, axis=2) > 30


def levels(pixels):
    """Undo the colour map: 0 at the low end of the bar and 1 at the high end."""
    table = 255 * colormaps["viridis"](np.arange(256))[:, :3]
    return np.abs(pixels[..., None, :] - table).sum(axis=-1).argmin(axis=-1) / 255


def test_surfaces_side_by_side_have_the_colours_of_their_values(draw):
    pixels = draw(solved.scalar("fem"), mirrored=lambda x: solved.bowl(np.array([1 - x[0], x[1]])))
    for panel, order in zip(np.split(pixels, 2, axis=1), (1, -1), strict=True):
        row = panel[len(panel) // 2]
        found = levels(row[coloured(row[None])[0]])[::order]
        x = np.linspace(0, 1, len(found))
        assert len(found) > 300
        assert np.abs(found - (x + x**2 + 0.25) / 3)[3:-3].max() < 0.03


def test_the_tip_of_a_singularity_does_not_use_up_the_colours(draw):
    def green(x):
        return -np.log(np.hypot(*x)) / (2 * np.pi)

    mesh = skfem.MeshTri.init_tensor([-1, 1], [-1, 1])
    u = wrfm.solve(wrfm.Problem(mesh, laplace, wrfm.PointSource((0, 0)), dirichlet=green), tol=1e-4)
    pixels = draw(u)
    surface = pixels[: -len(pixels) // 7]
    # The bar ends at the value around a spot of a ten-thousandth of the area.
    low, high = green([1, 1]), green([np.sqrt(4e-4 / np.pi), 0])
    median = (green([np.sqrt(2 / np.pi), 0]) - low) / (high - low)
    assert np.median(levels(surface[coloured(surface)][::7])) == pytest.approx(median, abs=0.01)


def test_a_line_has_the_shape_of_its_values(draw):
    rows, columns = np.nonzero(coloured(draw(solved.heat("fem"), t=0.5)))
    x, y = (columns - columns.min()) / np.ptp(columns), (rows.max() - rows) / np.ptp(rows)
    assert np.abs(y - x**2).max() < 0.03


def test_a_cut_shows_the_values_on_its_plane(draw):
    pixels = draw(solved.scalar("fem", "tet"), cut=((0, 0, 0.5), (0, 0, 1)))
    above_the_bar = pixels[: -len(pixels) // 7]
    found = levels(above_the_bar[coloured(above_the_bar)][::7])
    # The mean of x + x² + y² + 1/4 over the plane, on a scale from 0 to 4.
    assert found.mean() == pytest.approx((7 / 6 + 0.25) / 4, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options", "panels"),
    [
        (solved.stokes, {}, 2),
        (solved.vector, {"component": 1, "warp": True}, 1),
        (solved.complex_valued, {"reference": lambda x: x[0] + 0j}, 3),
    ],
)
def test_each_field_gets_a_panel(draw, kind, options, panels):
    used = coloured(draw(kind("weak"), **options)).any(axis=0)
    assert np.count_nonzero(np.diff(used.astype(int)) == 1) == panels


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have graphics")
def test_without_graphics_there_is_an_error_and_no_crash(tmp_path, monkeypatch, capfd):
    u, path = solved.scalar("fem"), tmp_path / "u.png"
    path.write_bytes(b"earlier")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "no-driver.json"))
    with pytest.raises(wrfm.WRFMError, match="no display.*path="):
        wrfm.plot(u)
    with pytest.raises(wrfm.WRFMError, match="Cannot render.*libegl1"):
        wrfm.plot(u, path=path)
    assert path.read_bytes() == b"earlier"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("mesh", "options", "words"),
    [
        ("tri", {"path": "u.pdf"}, "png"),
        ("tri", {"component": 2}, "below 1"),
        ("tri", {"cut": ((0, 0, 0), (1, 0, 0))}, "3D"),
        ("tet", {"cut": "z"}, "a point and a normal"),
        ("tet", {"cut": ((0, 0, 2), (0, 0, 1))}, "misses"),
    ],
)
def test_bad_input(mesh, options, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        wrfm.plot(solved.scalar("fem", mesh), **options)
