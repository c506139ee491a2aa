"""What `Problem` takes, refuses and warns of, for holds, scaled terms and parameters."""

import gc
import weakref

import numpy as np
import pytest
import skfem
from skfem import BilinearForm, LinearForm
from skfem.helpers import dd, ddot, dot, grad, jump
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue.meshes import UNIT, box, l_shape
from demos.catalogue.systems import stokes

SQUARE, CUBE = box(UNIT, UNIT), box(UNIT, UNIT, UNIT, cells=2)
RIGHT = wrfm.on(unit_load, facets="right")
REPEAT = wrfm.Periodic("left", "right")


def middle(x):
    return np.isclose(x[0], 0.5)


def right_half(x):
    return x[0] > 0.5


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


def refused(cause, *terms, mesh=SQUARE, **options):
    with pytest.raises(wrfm.WRFMError, match=cause):
        wrfm.solve_fem(wrfm.Problem(mesh, *terms, **options), degree=1)


@pytest.mark.parametrize(
    ("cause", "terms", "dirichlet"),
    [
        ("contradicts", [wrfm.Constraint(RIGHT, 1), wrfm.Constraint(2 * RIGHT, 3)], None),
        ("asks for 1, where they give 2", [wrfm.Constraint(RIGHT, 1)], {"right": 2.0}),
        ("contradicts", [wrfm.Support([0.3, 0.3], 0), wrfm.Support([0.3, 0.3], 1)], None),
        (r"support at \(0, 0.5\) contradicts", [wrfm.Support([0, 0.5], 1)], {"left": 0.0}),
        ("contradicts", [REPEAT, wrfm.Support([[0, 1], [0.3, 0.3]], lambda x: x[0])], None),
        ("contradict each other", [REPEAT], {"left": 0.0}),
        ("contradict each other", [REPEAT, wrfm.Periodic("right", "left", offset=1)], None),
        ("Floating side touches", [], {"left": wrfm.Floating(), "top": 0.0}),
        ("has one value", [wrfm.Periodic("left", "right", offset=1)], {"top": wrfm.Floating()}),
        ("outside the domain", [wrfm.Support([1.5, 0.5])], None),
        ("coordinates in columns", [wrfm.Support([[0, 0], [1, 0], [0, 1]])], None),
        ("positive number", [wrfm.Support([0, 0], radius=0)], None),
        ("do not match", [wrfm.Periodic("left", "top")], None),
        ("do not match: they share", [wrfm.Periodic("left", "left")], None),
        ("do not match: their sizes", [wrfm.Periodic("left", ("right", "top"))], None),
        ("other than 0", [wrfm.Periodic("left", "right", factor=0)], None),
        ("needs interior facets", [wrfm.Interface("left", conductance=1)], None),
        ("one of conductance", [wrfm.Interface(middle)], None),
        ("zero or positive", [wrfm.Interface(middle, conductance=-1)], None),
        ("needs cells=", [wrfm.Interface(middle, jump=1)], None),
        ("both sides", [wrfm.Interface(middle, jump=1, cells=lambda x: x[0] > 0.1)], None),
        (
            "two values",
            [wrfm.Interface(middle, jump=1, cells=right_half), wrfm.on(mass, facets=middle)],
            None,
        ),
        ("takes a LinearForm", [wrfm.Constraint(mass)], None),
        ("needs a vector field", [], {"left": wrfm.Normal()}),
        ("Give it as a value", [wrfm.Floating()], None),
        ("is a term", [], {"left": wrfm.Support([0, 0])}),
        ("not compatible", [unit_load, REPEAT], None),
        ("not compatible", [], {"left": wrfm.Floating(1.0)}),
        ("separate part", [unit_load, wrfm.Interface(middle, conductance=0)], {"left": 0.0}),
    ],
)
def test_holds_that_make_no_sense(cause, terms, dirichlet):
    refused(cause, laplace, *terms, dirichlet=dirichlet)


def test_one_pin_does_not_stop_a_turn():
    weight = LinearForm(lambda v, w: -v[1])
    refused("unbalanced moment", linear_elasticity(), weight, wrfm.Support([0, 0]), components=2)


def test_a_periodic_mesh_is_refused_with_advice():
    ring = skfem.MeshLine1DG.periodic(skfem.MeshLine().refined(2), [0], [1])
    refused("wrfm.Periodic", laplace, mesh=ring)


@pytest.mark.parametrize("method", ["strong", "ultraweak"])
def test_a_method_without_rows_for_a_hold_says_so(method):
    with pytest.raises(wrfm.WRFMError, match="cannot take wrfm.Periodic"):
        wrfm.solve(wrfm.Problem(SQUARE, laplace, mass, REPEAT), method=method)


def test_slip_along_a_faceted_curve_is_warned_of():
    with pytest.warns(wrfm.WRFMWarning, match="wrfm.curved"):
        disc = skfem.MeshTri.init_circle(2)
        wrfm.Problem(disc, linear_elasticity(), dirichlet=wrfm.Normal(), components=2)


@pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
def test_terms_are_scaled(solve):
    terms = np.float64(7) * wrfm.on(laplace), -wrfm.on(unit_load) * 28 / 2
    u = solve(wrfm.Problem(box(UNIT), *terms, dirichlet=0.0), tol=1e-6)
    assert u([0.5]) == pytest.approx(-0.25, rel=1e-5)


@pytest.mark.parametrize("factor", [np.nan, "2", np.ones(3)])
def test_only_a_number_scales_a_term(factor):
    with pytest.raises(wrfm.WRFMError, match="finite number"):
        factor * wrfm.on(laplace)


def test_events_lie_within_the_run():
    run = {"mass": mass, "initial": 0.0}
    assert wrfm.Problem(SQUARE, laplace, time=(0, 0.2, 0.3, 1), **run).time == (0, 1)
    refused("rising times", laplace, time=(0, 0.3, 0.2, 1), **run)


@pytest.mark.parametrize("points", [2, 4], ids=["few points", "as many points as cells"])
def test_an_interpolated_field_that_is_constant_per_cell_is_taken(points):
    mesh = box(UNIT)
    basis = skfem.Basis(mesh, skfem.ElementLineP0(), intorder=2 * points - 1)
    k = basis.interpolate(np.array([1.0, 2.0, 4.0, 4.0]))
    problem = wrfm.Problem(mesh, wrfm.on(conduction, k=k), dirichlet=lambda x: x[0])
    assert wrfm.solve_fem(problem, degree=1)([0.25]) == pytest.approx(0.5)


def test_other_arrays_of_a_basis_are_sent_to_from_fem():
    basis = skfem.Basis(SQUARE, skfem.ElementTriP1())
    centres = skfem.Basis(SQUARE, basis.elem, quadrature=(np.full((2, 1), 1 / 3), np.ones(1)))
    part = skfem.Basis(SQUARE, basis.elem, elements=right_half)
    x = 1 + SQUARE.p[0]
    for k in (x, *(each.interpolate(x) for each in (basis, centres, part))):
        refused("from_fem", wrfm.on(conduction, k=k))


def test_one_field_of_a_flow_carries_heat():
    plug = wrfm.Problem(SQUARE, stokes, dirichlet=(1.0, 0.0, None), components=(2, 1))
    flow, advection = (
        wrfm.solve_fem(plug, degree=2),
        BilinearForm(lambda u, v, w: dot(w.b, grad(u)) * v),
    )
    refused(r"u\.derive", laplace, wrfm.on(advection, b=flow))
    carried = wrfm.on(advection, b=flow.derive(lambda w: w.u[0]))
    u = wrfm.solve_fem(
        wrfm.Problem(SQUARE, laplace, carried, dirichlet=lambda x: np.exp(x[0])), degree=4
    )
    assert u([0.4, 0.6]) == pytest.approx(np.exp(0.4), rel=1e-6)


def test_a_loop_of_solves_does_not_keep_its_early_solutions():
    u = wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, dirichlet=1.0), degree=1)
    first = weakref.ref(u._field)
    for _ in range(2):
        problem = wrfm.Problem(SQUARE, wrfm.on(conduction, k=u), dirichlet=u)
        u = wrfm.solve_fem(problem, degree=1)
    gc.collect()
    assert first() is None and u([0.5, 0.5]) == pytest.approx(1)


def test_a_form_that_runs_out_of_memory_is_not_blamed():
    def k(x):
        if x.shape[1] > 1000:
            raise MemoryError
        return 1 + x[0]

    problem = wrfm.Problem(SQUARE, wrfm.on(conduction, k=k), dirichlet=0.0)
    with pytest.raises(wrfm.WRFMError, match="ran out of memory"):
        wrfm.solve_fem(problem, refine=2)


def test_forms_for_other_elements_get_advice():
    refused("second derivative.*from_equations", BilinearForm(lambda u, v, w: ddot(dd(u), dd(v))))
    refused("second derivative", BilinearForm(lambda u, v, w: u.hess[0, 0] * v))
    penalty = BilinearForm(lambda u, v, w: np.multiply(*jump(w, u, v)))
    refused("wrfm.Interface", laplace, wrfm.on(penalty, facets=middle))


def test_a_predicate_for_a_vertex_or_an_edge_names_support():
    refused("wrfm.Support", laplace, dirichlet={lambda x: np.hypot(*x) < 1e-9: 0.0})
    refused("wrfm.Support", laplace, mesh=CUBE, dirichlet={lambda x: np.hypot(*x[:2]) < 1e-9: 0.0})


def test_empty_cells_name_restrict():
    refused(r"mesh\.restrict", wrfm.on(laplace, cells=right_half))


MESHES = {
    "triangles": SQUARE,
    "refined": skfem.MeshTri().refined(3),
    "quadrilaterals": skfem.MeshQuad().refined(2),
    "l_shape": l_shape(),
    "tetrahedra": CUBE,
    "hexahedra": skfem.MeshHex().refined(1),
}


@pytest.mark.parametrize("name", MESHES)
def test_node_numbers_in_place_of_facets_are_warned_of(name):
    mesh = MESHES[name]
    for nodes in (mesh.boundary_nodes(), np.flatnonzero(mesh.p[0] == 1)):
        with pytest.warns(wrfm.WRFMWarning, match="look like node numbers"):
            wrfm.Problem(mesh, laplace, dirichlet=[(nodes, 0.0)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MESHES)
def test_facet_numbers_are_not(name):
    mesh = MESHES[name]
    planes = [
        mesh.facets_satisfying(lambda x, axis=axis, place=place: x[axis] == place)
        for axis in range(mesh.dim())
        for place in (0, 0.5, 1)
    ]
    singles = mesh.boundary_facets()[:, None]
    for facets in (mesh.boundary_facets(), *planes, np.append(planes[0], planes[2]), *singles):
        wrfm.Problem(mesh, laplace, dirichlet=[(facets, 0.0)])


def test_a_support_along_a_side_says_that_it_holds_only_the_vertices():
    with pytest.warns(wrfm.WRFMWarning, match="row of pins.*dirichlet="):
        wrfm.Problem(SQUARE, laplace, wrfm.Support(lambda x: x[0] == 0))
