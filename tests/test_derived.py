"""Stresses and fluxes: their values and their files."""

import meshio
import numpy as np
import pytest
import pyvista
import skfem
from PIL import Image
from pytest import approx
from skfem.helpers import dot, grad, sym_grad
from skfem.models import laplace, mass
from skfem.models.elasticity import linear_elasticity, linear_stress

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")
both = pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
SQUARE = skfem.MeshTri().refined(1).with_defaults()
# The Lamé parameters of steel in plane stress, in MPa.
STEEL = 210e3 * 0.3 / (1 - 0.3**2), 210e3 / 2.6


def stress(w, lame=(2.0, 1.0)):
    return linear_stress(*lame)(sym_grad(w.u))


def stretched(dim):
    """u = (0.1 x + 0.2 y, 0, 0)."""
    mesh = (skfem.MeshTri, skfem.MeshTet)[dim - 2]()
    data = [lambda x: 0.1 * x[0] + 0.2 * x[1], *[0.0] * (dim - 1)]
    problem = wrfm.Problem(mesh, linear_elasticity(2.0, 1.0), dirichlet=data, components=dim)
    return wrfm.solve_fem(problem, degree=2)


@both
def test_a_flux_is_called_like_the_solution(solve):
    u = solve(wrfm.Problem(SQUARE, laplace, dirichlet=lambda x: x[0] * x[1]), tol=1e-8)
    flux, x = u.derive(lambda w: -w.x[0] * grad(w.u)), np.random.default_rng(0).random((2, 3, 4))
    assert flux(x) == approx(-x[0] * x[::-1], abs=1e-6)
    assert flux([0.5, 1.0]) == approx([-0.5, -0.25], abs=1e-6)
    assert np.isnan(flux([2.0, 0.0])).all()
    assert u.derive(lambda w: w.u**2)([0.5, 0.5]) == approx(1 / 16)


def test_several_fields_and_time(tmp_path):
    pair = skfem.BilinearForm(lambda a, b, p, q, w: dot(grad(a), grad(p)) + dot(grad(b), grad(q)))
    storage = skfem.BilinearForm(lambda a, b, p, q, w: a * p + b * q)

    def exact(x, t):
        return [x[0] ** 2 + 2 * t, x[0]]

    data = {"dirichlet": exact, "initial": lambda x: exact(x, 0), "time": (0, 1)}
    problem = wrfm.Problem(skfem.MeshLine(), pair, mass=storage, components=(1, 1), **data)
    wrfm.solve_fem(problem, degree=2).save(tmp_path / "u.npz")
    field = wrfm.load(tmp_path / "u.npz").derive(lambda w: w.u[0] * w.u[1].grad[0] + w.t)
    assert field(0.5, t=0.25) == approx(1.0)
    wrfm.export(tmp_path / "f.pvd", f=field, times=[0, 1])
    assert pyvista.read(tmp_path / "f_0001.vtu")["f"].max() == approx(4)
    with pytest.raises(wrfm.WRFMError, match="Give t="):
        field(0.5)


def test_a_derived_field_is_data_for_another_problem():
    """Joule heating by a uniform field of strength 2."""
    line = skfem.MeshLine()
    voltage = wrfm.solve(wrfm.Problem(line, laplace, dirichlet=lambda x: 2 * x[0]), tol=1e-8)
    power = voltage.derive(lambda w: dot(grad(w.u), grad(w.u)))
    heating = wrfm.on(skfem.LinearForm(lambda v, w: w.q * v), q=power)
    assert wrfm.solve(wrfm.Problem(line, laplace, heating, dirichlet=0.0))(0.5) == approx(0.5, 1e-4)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_stress_is_written_as_a_tensor(dim, suffix, tmp_path):
    path = wrfm.export(tmp_path / f"s.{suffix}", stress=stretched(dim).derive(stress))
    found = meshio.read(path).point_data["stress"]
    assert found.shape[1:] == (9,)
    assert np.allclose(found, [0.4, 0.2, 0, 0.2, 0.2, 0, 0, 0, 0.2 * (dim == 3)])
    if suffix == "vtu":
        assert pyvista.read(path).GetPointData().GetTensors().GetName() == "stress"


def test_a_gradient_keeps_both_sides_of_a_kink():
    mesh = SQUARE.with_subdomains({"hard": lambda x: x[0] < 0.5})
    sides = {"left": 0.0, "right": 3.0}
    u = wrfm.solve_fem(wrfm.Problem(mesh, laplace, wrfm.on(laplace, cells="hard"), dirichlet=sides))
    grid = wrfm.to_pyvista(slope=u.derive(lambda w: w.u.grad[0]))
    assert np.unique(grid["slope"][np.isclose(grid.points[:, 0], 0.5)].round(6)).tolist() == [2, 4]


def test_plot_draws_the_deformed_shape(needs_rendering, tmp_path):
    u = stretched(2)
    wrfm.plot(u.derive(stress), warp=True, path=tmp_path / "u.png")
    pixels = np.asarray(Image.open(tmp_path / "u.png").convert("RGB"))
    coloured = np.ptp(pixels[:-70], axis=2) > 30
    rows = np.flatnonzero(coloured.sum(axis=1) > 50)[[0, -1]]
    top, bottom = (np.flatnonzero(coloured[row]) / np.ptp(rows) for row in rows)
    assert [np.ptp(top), top[0] - bottom[0]] == approx([1.1, 0.2], abs=0.02)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "function of w"),
        (laplace, "function of w"),
        (lambda w: None, "returned None"),
        (lambda w: w.k * w.u, r"w\.k"),
        (lambda x: x[0], "reads w.0"),
    ],
)
def test_a_wrong_function_is_refused_at_once(function, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        stretched(2).derive(function)


def membrane(segments=24):
    """NAFEMS LE1, with so many segments per turn of each ellipse."""
    import gmsh
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        outer, inner = (geometry.add_disk([0, 0], *axes) for axes in ((3.25, 2.75), (2.0, 1.0)))
        ring = geometry.boolean_difference(outer, inner)
        geometry.boolean_intersection([ring, geometry.add_rectangle([0, 0, 0], 4, 4)])
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", segments)
        mesh = wrfm.geometry.from_pygmsh(geometry, order=1)
    return mesh.with_boundaries({"outer": lambda x: np.hypot(x[0] / 3.25, x[1] / 2.75) > 0.97})


def pulled(solve, mesh):
    pull = wrfm.on(skfem.LinearForm(lambda v, w: 10 * dot(w.n, v)), facets="outer")
    rollers = {"left": (0.0, None), "bottom": (None, 0.0)}
    problem = wrfm.Problem(mesh, linear_elasticity(*STEEL), pull, dirichlet=rollers, components=2)
    return solve(problem, tol=1e-4)


@both
def test_le1_on_its_curves(needs_gmsh, solve):
    u = pulled(solve, wrfm.curved(membrane()))
    assert u.derive(lambda w: stress(w, STEEL))([2.0, 0.0])[1, 1] == approx(92.7, rel=0.03)
    assert u.reaction("bottom") == approx([0, -32.5], abs=1e-4)
    assert "curved" not in u.report.message


def test_the_peak_stress_beside_a_hole_is_howlands_in_a_file_too(needs_gmsh):
    """The peak lies in the corner between the hole and a plane of symmetry."""
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        strip, hole = geometry.add_rectangle([0, 0, 0], 200, 50), geometry.add_disk([0, 0], 10)
        geometry.boolean_difference(strip, hole)
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=15)
    pull = wrfm.on(skfem.LinearForm(lambda v, w: v[0]), facets="right")
    rollers = {("left", "bottom"): wrfm.Normal()}
    problem = wrfm.Problem(mesh, linear_elasticity(*STEEL), pull, dirichlet=rollers, components=2)
    along = wrfm.solve(problem).derive(lambda w: stress(w, STEEL)[0, 0])
    assert along([0, 10]) == approx(3.14, rel=0.01)
    assert wrfm.to_pyvista(along=along)["along"].max() == approx(3.14, rel=0.01)


@pytest.mark.slow
@both
def test_le1_on_its_polygon_says_what_is_wrong(needs_gmsh, solve):
    u = pulled(solve, membrane())
    assert "wrfm.curved" in u.report.message
    with pytest.warns(wrfm.WRFMWarning, match=r"unbounded at \(2, 0\).*wrfm\.curved"):
        u.derive(lambda w: stress(w, STEEL))([2.0, 0.0])


@both
def test_a_saved_flux_is_the_flux_up_to_a_corner(solve, tmp_path):
    def flux(x):
        slope = 2 / 3 * (-(x[0] + 1j * x[1]) * np.exp(-0.25j * np.pi)) ** (-1 / 3)
        slope *= -np.exp(-0.25j * np.pi)
        return np.array([slope.real, -slope.imag])

    data = {"dirichlet": lambda x: ((-(x[0] + 1j * x[1]) * np.exp(-0.25j * np.pi)) ** (2 / 3)).real}
    u = solve(wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, **data), tol=1e-5)
    u.derive(lambda w: grad(w.u)).save(tmp_path / "flux.npz")
    x = np.outer([-1, 0.3], np.geomspace(0.01, 1, 30))
    assert wrfm.load(tmp_path / "flux.npz")(x) == approx(flux(x), rel=1e-2)
    assert wrfm.load(tmp_path / "flux.npz")(x) == approx(u.grad(x), rel=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_saved_stress_stays_a_tensor(dim, tmp_path):
    stretched(dim).derive(stress).save(tmp_path / "s.npz")
    loaded, truth = wrfm.load(tmp_path / "s.npz"), np.diag([0.4, 0.2, 0.2])
    truth[0, 1] = truth[1, 0] = 0.2
    assert loaded([0.3] * dim) == approx(truth[:dim, :dim])
    assert loaded(np.full((dim, 4, 5), 0.3)).shape == (dim, dim, 4, 5)
    assert wrfm.to_pyvista(stress=loaded)["stress"].shape[1:] == (9,)


def test_the_gradient_of_a_saved_tensor(tmp_path):
    stretched(2).derive(lambda w: w.x[0] * stress(w)).save(tmp_path / "s.npz")
    loaded, truth = wrfm.load(tmp_path / "s.npz"), np.zeros((3, 3, 3))
    truth[:2, :2, 0] = [[0.4, 0.2], [0.2, 0.2]]
    assert loaded.grad([0.3, 0.3]) == approx(truth[:2, :2, :2])
    grid = wrfm.to_pyvista(s=loaded, gradient=True)
    assert grid["s_gradient"] == approx(np.tile(truth.ravel(), (grid.n_points, 1)))


def test_a_derived_field_is_saved_at_one_time(tmp_path):
    run = {"mass": mass, "initial": lambda x: x[0] ** 2, "time": (0, 1)}
    rod = wrfm.Problem(skfem.MeshLine(), laplace, dirichlet=lambda x, t: x[0] ** 2 + 2 * t, **run)
    waves = wrfm.solve_fem(rod, degree=2).derive(lambda w: np.exp(40j * w.u))
    with pytest.raises(wrfm.WRFMError, match="Give t="):
        waves.save(tmp_path / "w.npz")
    waves.save(tmp_path / "w.npz", t=0.5)
    assert wrfm.load(tmp_path / "w.npz")(0.3) == approx(np.exp(43.6j))


def test_a_saved_jump_within_cells_says_how_much_it_misses(tmp_path):
    step = stretched(2).derive(lambda w: 1.0 * (w.x[0] > w.x[1] ** 2))
    with pytest.warns(wrfm.WRFMWarning, match="misses by"):
        step.save(tmp_path / "step.npz")
    assert wrfm.load(tmp_path / "step.npz")([[0.3, 0.2], [0.5, 0.5]]) == approx([1, 0], abs=1e-6)


def test_a_poor_fit_warns_without_an_estimate_too(tmp_path):
    basis = skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
    step = wrfm.from_fem(basis, basis.zeros()).derive(lambda w: 1.0 * (w.x[0] > w.x[1] ** 2))
    with pytest.warns(wrfm.WRFMWarning, match="misses by"):
        step.save(tmp_path / "step.npz")
