"""Grids and files for ParaView: faithful between their points, and the same when read back."""

import json
from itertools import combinations

import meshio
import numpy as np
import pytest
import pyvista
import skfem
import solved
from numpy.testing import assert_allclose, assert_array_equal
from skfem.models import laplace
from solved import both_solvers, bowl
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import wrfm_skfem as wrfm
from wrfm_skfem.io.views import resolution

every_format = pytest.mark.parametrize("extension", ["vtu", "vtk", "xdmf"])


def read(path, t=None):
    """Read a file with the readers that ParaView uses."""
    if path.suffix != ".xdmf":
        return pyvista.read(path)
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update() if t is None else reader.UpdateTimeStep(t)
    grid = pyvista.wrap(reader.GetOutputDataObject(0))
    return grid[0] if isinstance(grid, pyvista.MultiBlock) else grid


def cells_of(grid):
    return grid.cell_connectivity.reshape(grid.n_cells, -1)


def drawn(grid, name):
    """Return a point (dim, n) in each cell, and the value that a viewer interpolates there."""
    cells = cells_of(grid)
    weights = np.random.default_rng(0).dirichlet(np.ones(cells.shape[1]), len(cells))
    x = np.einsum("nk,nkd->dn", weights, grid.points[cells])[: cells.shape[1] - 1]
    return x, np.einsum("nk,nk...->n...", weights, grid[name][cells])


def signed_sizes(grid):
    corners = grid.points[cells_of(grid)]
    dim = corners.shape[1] - 1
    return np.linalg.det((corners[:, 1:] - corners[:, :1])[..., :dim]) / [1, 2, 6][dim - 1]


@both_solvers
@pytest.mark.parametrize("mesh", solved.BOXES)
def test_a_coarse_mesh_is_cut_until_flat_cells_show_the_field(solver, mesh):
    u = solved.scalar(solver, mesh)
    grid = wrfm.to_pyvista(u=u)
    x, values = drawn(grid, "u")
    assert np.abs(values - bowl(x)).max() < 4e-3 * np.ptp(values)
    assert_allclose(grid["u"], u(grid.points.T[: len(x)]), atol=1e-9)
    assert signed_sizes(grid).min() > 0
    assert signed_sizes(grid).sum() == pytest.approx(1)


@both_solvers
def test_waves_within_one_cell_are_shown(solver):
    k = 8 * np.pi
    load = skfem.LinearForm(lambda v, w: k**2 * np.sin(k * w.x[0]) * v)
    problem = wrfm.Problem(skfem.MeshLine(), laplace, load, dirichlet=0.0)
    u = wrfm.solve_fem(problem, tol=1e-6) if solver == "fem" else wrfm.solve(problem, tol=1e-6)
    x, values = drawn(wrfm.to_pyvista(u=u), "u")
    assert_allclose(values, np.sin(k * x[0]), atol=1e-3)


@both_solvers
def test_tiny_graded_pieces_are_all_shown(solver):
    u = solved.graded(solver)
    grid = wrfm.to_pyvista(u=u, subdomains=True)
    x, values = drawn(grid, "u")
    distance = np.hypot(x[0] - 0.5, x[1])
    assert distance.min() < 1e-3
    assert np.abs(values - solved.polar_angle(x))[distance > 0.01].max() < 4e-3 * np.pi
    assert signed_sizes(grid).min() > 0
    assert signed_sizes(grid).sum() == pytest.approx(1)
    assert_array_equal(np.unique(grid["u_subdomain"]), np.arange(u.report.subdomains))


def test_a_long_series_gets_a_smaller_grid(tmp_path, monkeypatch):
    u = solved.heat("fem", "tri")
    alone = wrfm.to_pyvista(u=u, t=0).n_cells
    monkeypatch.setattr(resolution, "SERIES_CELLS", 2 * alone)
    monkeypatch.setattr(resolution, "FRAME_CELLS", 1)
    wrfm.export(tmp_path / "u.pvd", u=u, times=np.linspace(0, 1, 5))
    grid = read(tmp_path / "u_0004.vtu")
    x, values = drawn(grid, "u")
    assert 5 * grid.n_cells <= 2 * alone
    assert_allclose(values, solved.warming(x, 1), atol=0.02)


def test_finite_elements_give_a_grid_without_seams():
    grid = wrfm.to_pyvista(u=solved.scalar("fem", "hex"))
    faces = np.sort(cells_of(grid))[:, list(combinations(range(4), 3))].reshape(-1, 3)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    outer = pyvista.PolyData.from_regular_faces(grid.points, faces[counts == 1])
    assert outer.area == pytest.approx(6)
    assert wrfm.to_pyvista(u=solved.scalar("fem"), subdivisions=3).n_points == 7 * 7


@both_solvers
def test_curved_sides_are_followed_even_by_a_constant(solver):
    u = solved.solved(wrfm.Problem(solved.MESHES["disc"](), laplace, dirichlet=1.0), solver)
    grid = wrfm.to_pyvista(u=u)
    # The eight straight sides would lose a tenth of the area.
    assert signed_sizes(grid).sum() == pytest.approx(np.pi, rel=3e-3)
    assert_allclose(grid["u"], 1, atol=1e-7)


@both_solvers
def test_a_kink_stays_sharp_in_the_value_and_the_gradient(solver):
    grid = wrfm.to_pyvista(u=solved.layered(solver), gradient=True)
    x, values = drawn(grid, "u")
    assert_allclose(values, solved.kinked(x), atol=1e-7)
    slopes = np.outer(np.where(x[0] < 0.5, 1, 0.1), [1, 0, 0])
    assert_allclose(drawn(grid, "u_gradient")[1], slopes, atol=1e-5)


def test_the_two_sides_of_a_slit_keep_their_own_values():
    mesh = skfem.MeshLine1(np.array([[0.0, 1, 1, 2]]), np.array([[0, 2], [1, 3]]))
    problem = wrfm.Problem(mesh, laplace, dirichlet=[([0, 1], 3.0), ([2, 3], 5.0)])
    x, values = drawn(wrfm.to_pyvista(u=wrfm.solve_fem(problem, degree=1)), "u")
    assert_allclose(values, np.where(x[0] < 1, 3, 5))


@both_solvers
def test_vectors_systems_and_complex_fields(solver):
    fields = {"v": solved.vector, "flow": solved.stokes, "z": solved.complex_valued}
    grid = wrfm.to_pyvista(gradient=True, **{name: make(solver) for name, make in fields.items()})
    x, zero = grid.points.T[:2], np.zeros(grid.n_points)
    z, flow = solved.square_of_z(x), solved.flow(x)
    expected = {
        "v": [*solved.shear(x), zero],
        "v_gradient": [x[1], x[0], zero, zero + 3, zero - 1, *[zero] * 4],
        "flow": flow,
        "flow_0": [*flow[:2], zero],
        "flow_1": flow[2],
        "flow_1_gradient": [zero + 2, zero + 2, zero],
        "z_real": z.real,
        "z_imag": z.imag,
        "z_magnitude": np.abs(z),
        "z_gradient_imag": [2 * x[1], 2 * x[0], zero],
    }
    for name, values in expected.items():
        assert_allclose(grid[name].T, values, atol=1e-3, err_msg=name)


@both_solvers
def test_differences_from_a_formula_and_from_a_solution_on_another_mesh(solver):
    u = solved.rough(solver)
    for reference in bowl, solved.scalar("fem", "quad"):
        grid = wrfm.to_pyvista(u=u, reference=reference)
        x = grid.points.T[:2]
        assert_allclose(grid["reference"], bowl(x), atol=1e-7)
        assert_array_equal(grid["u_difference"], grid["u"] - grid["reference"])


def test_a_formula_may_be_undefined_at_a_corner():
    grid = wrfm.to_pyvista(u=solved.scalar("fem"), f=lambda x: np.hypot(*x) * np.log(np.hypot(*x)))
    assert grid["f"].min() == pytest.approx(-1 / np.e, rel=1e-3)


@both_solvers
@pytest.mark.parametrize("other", [None, "quad"])
def test_subdomains_and_their_estimates(solver, other):
    u = solved.rough(solver)
    first = {} if other is None else {"first": solved.scalar("fem", other)}
    grid = wrfm.to_pyvista(**first, u=u, subdomains=True, estimate=True, subdivisions=24)
    areas = np.bincount(grid["u_subdomain"], signed_sizes(grid))
    assert_allclose(areas, np.full(u.report.subdomains, 1 / u.report.subdomains), rtol=0.05)
    shares = grid["u_estimate"][np.unique(grid["u_subdomain"], return_index=True)[1]]
    assert np.linalg.norm(shares, 2 if solver == "fem" else 1) == pytest.approx(
        u.report.estimated_error
    )


@every_format
@pytest.mark.parametrize("mesh", ["line", "disc", "tet"])
def test_files_hold_the_grid_under_any_name(extension, mesh, tmp_path, capfd):
    u, name = solved.scalar("fem", mesh), 'température <a&b> "θ" 100%'
    options = {name: u, "reference": bowl, "subdivisions": 3}
    options |= {"gradient": True, "subdomains": True, "estimate": True}
    path = wrfm.export(tmp_path / f"é & co.{extension}", **options)
    assert capfd.readouterr() == ("", "")
    grid, found = wrfm.to_pyvista(**options), read(path)
    assert sorted(found.array_names) == sorted(grid.array_names)
    assert_array_equal(found.points, grid.points)
    assert_array_equal(cells_of(found), cells_of(grid))
    for key in grid.array_names:
        assert_array_equal(found[key], grid[key])
    other = meshio.read(path)
    assert_allclose(other.point_data["reference"].ravel(), bowl(other.points.T))


@every_format
def test_files_hold_tensors_and_longer_rows(extension, tmp_path):
    options = {"flow": solved.stokes("fem"), "five": lambda x: [x[0]] * 5, "gradient": True}
    path, grid = wrfm.export(tmp_path / f"u.{extension}", **options), wrfm.to_pyvista(**options)
    found, other = read(path), meshio.read(path)
    for key in grid.array_names:
        assert_array_equal(found[key], grid[key])
        assert_array_equal(other.point_data[key].squeeze(), grid[key])


def frames_of(path, times):
    if path.suffix == ".xdmf":
        assert pyvista.get_reader(path).time_values == times
        return [read(path, t) for t in times]
    if path.suffix == ".series":
        files = json.loads(path.read_text())["files"]
        assert [entry["time"] for entry in files] == times
        return [read(path.with_name(entry["name"])) for entry in files]
    reader = pyvista.get_reader(path)
    assert reader.time_values == times
    return [reader.set_active_time_value(t) or reader.read()[0] for t in times]


@both_solvers
@pytest.mark.parametrize("extension", ["pvd", "vtu", "vtk", "xdmf"])
def test_a_series_holds_each_time_on_one_grid(solver, extension, tmp_path):
    times = [0.0, 1 / 3, 1.0]
    fields = {"u": solved.heat(solver), "steady": solved.scalar(solver, "line")}
    path = wrfm.export(tmp_path / f"a.b.{extension}", times=times, exact=solved.warming, **fields)
    frames = frames_of(path, times)
    for t, frame in zip(times, frames, strict=True):
        x = frame.points.T
        assert_array_equal(frame.points, frames[0].points)
        assert_allclose(frame["u"], solved.warming(x, t), atol=1e-5)
        assert_allclose(frame["exact"], solved.warming(x, t))
        assert_allclose(frame["steady"], bowl(x), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("u.png", lambda u, _: {"u": u}, "extension"),
        ("none/u.vtu", lambda u, _: {"u": u}, "no folder"),
        ("u.pvd", lambda u, _: {"u": u}, "times="),
        ("u.vtu", lambda u, _: {"exact": bowl}, "no solution"),
        ("u.vtu", lambda u, _: {"u": u, "gradients": True}, "spelling"),
        ("u.vtu", lambda u, _: {"u": u, "gradient": u}, "True or False"),
        ("u.vtu", lambda u, _: {"a\nb": u}, "cannot name"),
        ("u.vtk", lambda u, _: {"a" * 300: u}, "too long"),
        ("u.vtu", lambda u, _: {"u": u, "u_gradient": u, "gradient": True}, "Two arrays"),
        ("u.vtu", lambda u, _: {"u": u, "reference": solved.shear}, "component"),
        ("u.vtu", lambda u, _: {"u": u, "f": lambda x: np.log(-1 - x[0])}, "NaN"),
        ("u.vtu", lambda u, _: {"u": u, "subdivisions": 0}, "subdivisions"),
        ("u.vtu", lambda u, _: {"u": u, "subdivisions": 10**6}, "Lower"),
        ("u.vtu", lambda u, _: {"u": u, "times": [0, 1]}, "no time"),
        ("u.vtu", lambda u, heat: {"u": u, "heat": heat, "t": 0}, "dimensions"),
        ("u.vtu", lambda _, heat: {"u": heat}, "times="),
        ("u.vtu", lambda _, heat: {"u": heat, "times": [0, 2]}, "outside"),
        ("u.vtu", lambda _, heat: {"u": heat, "times": 5}, "linspace"),
        ("u.vtu", lambda _, heat: {"u": heat, "times": [0], "t": 0}, "not both"),
    ],
)
def test_bad_input_writes_nothing(name, options, words, tmp_path):
    with pytest.raises(wrfm.WRFMError, match=words):
        wrfm.export(tmp_path / name, **options(solved.scalar("fem"), solved.heat("fem")))
    assert not list(tmp_path.iterdir())


def test_the_path_comes_first():
    with pytest.raises(wrfm.WRFMError, match="path first"):
        wrfm.export(solved.scalar("fem"), "u.vtu")
