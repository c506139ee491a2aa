"""The finite element reference at a given size: cell types, degrees, data and refusals."""

import numpy as np
import pytest
import skfem
from skfem import BilinearForm, Functional, LinearForm, MeshLine, MeshTri, MeshTri2
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import manufactured, source, x, y, z
from demos.catalogue.meshes import CENTRED, UNIT, box, mapped

SQUARE = box(UNIT, UNIT, cells=2)
MESHES = {
    "lines": box(UNIT, cells=2),
    "triangles": SQUARE,
    "quadrilaterals": box(UNIT, UNIT, cells=2, shape=skfem.MeshQuad),
    "tetrahedra": box(UNIT, UNIT, UNIT, cells=1),
    "hexahedra": box(UNIT, UNIT, UNIT, cells=1, shape=skfem.MeshHex),
}


def wave(x):
    return np.exp(x[0]) * np.sin(x.sum(axis=0) - x[0] + 1)


def test_the_repaired_helmholtz_problem():
    def exact(x):
        return np.sinh(abs(x[0])) * np.cos(x[1] ** 2)

    def f(x):
        square = x[1] ** 2
        return np.sinh(abs(x[0])) * (2 * np.sin(square) - (2 - 4 * square) * np.cos(square))

    problem = wrfm.Problem(
        box(CENTRED, UNIT, cells=(4, 2)),
        laplace,
        BilinearForm(lambda u, v, w: -u * v),
        wrfm.on(source, f=f),
        wrfm.on(source, facets=lambda x: x[0] == 0, f=lambda x: -2 * np.cos(x[1] ** 2)),
        dirichlet=exact,
    )
    u = wrfm.solve_fem(problem, degree=4, refine=2)
    assert wrfm.compare(u, exact).l2 < 2e-7
    assert (u.report.method, u.report.unknowns) == ("fem", 65 * 33)


def test_the_centre_of_a_loaded_square_with_no_settings():
    u = wrfm.solve_fem(wrfm.Problem(MeshTri(), laplace, unit_load, dirichlet=0.0))
    assert u([0.5, 0.5]) == pytest.approx(0.0736713533, abs=1e-8)
    assert u.report.converged


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cells", MESHES)
def test_a_polynomial_of_the_degree_is_exact(cells, degree):
    mesh = MESHES[cells]
    polynomial = (1 + sum([x, -2 * y, z / 2][: mesh.dim()])) ** degree
    setup = manufactured(mesh, polynomial, k=2, rate=3, natural=("right",), robin=1)
    u = wrfm.solve_fem(setup.problem, degree=degree, refine=1 if degree == 1 else 0)
    assert u(setup.rule.x) == pytest.approx(setup.exact(setup.rule.x), abs=1e-10)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("curved", [skfem.MeshTri2, skfem.MeshQuad2])
def test_curved_cells_keep_the_order_of_convergence(curved, degree):
    straight = MESHES["triangles" if curved is MeshTri2 else "quadrilaterals"]
    mesh = mapped(straight, lambda p: (1 + p[0]) * np.array([np.cos(p[1]), np.sin(p[1])]), curved)
    problem = wrfm.Problem(mesh, laplace, dirichlet=wave)
    coarse, fine = (
        wrfm.compare(wrfm.solve_fem(problem, degree=degree, refine=n), wave).l2 for n in (1, 2)
    )
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_it_is_what_plain_scikit_fem_gives(degree):
    mesh = MeshTri.init_lshaped().refined(1)
    basis = skfem.Basis(mesh, getattr(skfem, f"ElementTriP{degree}")())
    system = skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    u = wrfm.solve_fem(wrfm.Problem(mesh, laplace, unit_load, dirichlet=0.0), degree=degree)
    assert u(basis.doflocs) == pytest.approx(skfem.solve(*system), abs=1e-13)


@pytest.mark.parametrize(
    ("size", "shift", "k"), [(1e-6, 0, 1), (1e6, 0, 1), (1, 1e4, 1), (1, 0, 1e-6), (1, 0, 1e6)]
)
def test_units_position_and_numbering_do_not_matter(size, shift, k):
    rng, disk = np.random.default_rng(0), MeshTri.init_circle(1)
    order = rng.permutation(disk.nvertices)
    cells = rng.permuted(np.argsort(order)[disk.t], axis=0)
    mesh = MeshTri(size * disk.p[:, order] + shift, cells, sort_t=False)

    def exact(x):
        return wave((x - shift) / size)

    form = BilinearForm(lambda u, v, w: k * laplace.form(u, v, w))
    u = wrfm.solve_fem(wrfm.Problem(mesh, form, dirichlet=exact), refine=2)
    assert wrfm.compare(u, exact).l2 < 1e-8


def test_a_pure_neumann_solution_has_mean_zero():
    load = LinearForm(lambda v, w: np.pi**2 * np.cos(np.pi * w.x[0]) * v)
    u = wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, load), refine=3)
    assert wrfm.compare(u, lambda x: np.cos(np.pi * x[0])).l2 < 1e-7
    assert abs(u.integrate(Functional(lambda w: w.u))) < 1e-13


def test_a_point_source_on_a_string():
    problem = wrfm.Problem(MeshLine(), laplace, wrfm.PointSource(0.3, 2.0), dirichlet=0.0)
    u = wrfm.solve_fem(problem, tol=1e-8)
    assert wrfm.compare(u, lambda x: 2 * np.minimum(0.7 * x[0], 0.3 * (1 - x[0]))).l2 < 3e-8


def test_a_solution_comes_back_from_a_file_bit_for_bit(tmp_path):
    problem = wrfm.Problem(MeshTri2.init_circle(1), laplace, unit_load, dirichlet=wave)
    u, points = wrfm.solve_fem(problem, tol=1e-5), np.linspace([-0.6, 0.1], [0.7, -0.5], 50).T
    u.save(tmp_path / "u.npz")
    assert np.array_equal(wrfm.load(tmp_path / "u.npz")(points), u(points))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"degree": 0}, "no element of degree 0"),
        ({"degree": 5}, "from 1 to 4"),
        ({"degree": 2.5}, "whole number"),
        ({"refine": -1}, "uniform refinements"),
        ({"refine": 30}, "cannot fit in memory"),
        ({"refine": 10**7}, "cannot fit in memory"),
        ({"tol": 0.0}, "between 0 and 1"),
        ({"tol": np.nan}, "between 0 and 1"),
        ({"tol": "1e-3"}, "between 0 and 1"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(wrfm.WRFMError, match=cause):
        wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, mass), **settings)


def test_problems_without_a_solution_are_refused():
    with pytest.raises(wrfm.WRFMError, match="takes a wrfm.Problem"):
        wrfm.solve_fem(SQUARE)
    with pytest.raises(wrfm.WRFMError, match="pure Neumann problem has no solution"):
        wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, unit_load))
    half = BilinearForm(lambda u, v, w: (w.x[0] < 0.5) * laplace.form(u, v, w))
    with pytest.raises(wrfm.WRFMError, match="singular"):
        wrfm.solve_fem(wrfm.Problem(SQUARE, half, unit_load, dirichlet=0.0))


def test_an_equation_of_fourth_order_has_no_element():
    with pytest.raises(wrfm.WRFMError, match="no element for this problem"):
        wrfm.solve_fem(CASES["clamped_plate"].build())
