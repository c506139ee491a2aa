"""The finite element reference for elasticity, flow and complex fields."""

import numpy as np
import pytest
import skfem
from skfem import LinearForm
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.systems import stokes

SQUARE = box(UNIT, UNIT)
LAM, MU = lame_parameters(1.0, 0.3)


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("nearly_incompressible", 1e-6),
        ("two_species", 1e-6),
        ("channel_flow", 1e-7),
        ("complex_coefficients", 1e-6),
        ("absorbed_five_waves", 1e-3),
        pytest.param("absorbed_five_waves", 1e-6, marks=pytest.mark.slow),
        pytest.param("elastic_cube", 1e-4, marks=pytest.mark.slow),
    ],
)
def test_the_tolerance_is_reached(name, tol):
    u = wrfm.solve_fem(CASES[name].build(), tol=tol)
    assert u.report.converged
    assert CASES[name].error(u) <= 3 * tol


def test_a_hole_triples_the_stress():
    u = wrfm.solve_fem(CASES["kirsch"].build(), tol=1e-6)
    strain = u.grad([0.0, 1.0])
    assert CASES["kirsch"].error(u) < 1e-5
    assert 2 * MU * strain[0, 0] + LAM * np.trace(strain) == pytest.approx(3, rel=1e-3)


def test_enclosed_flow_has_a_pressure_of_mean_zero():
    case = CASES["enclosed_flow"]
    u = wrfm.solve_fem(case.build(), refine=2)
    assert case.error(u, slice(2)) < 2e-6
    assert case.error(u, slice(2, 3)) < 1e-4


def test_the_driven_cavity_agrees_with_plain_taylor_hood_elements():
    def lid(x):
        return 16 * (x[0] * (1 - x[0])) ** 2 * (x[1] > 0.999)

    flow = skfem.Basis(SQUARE.refined(2), skfem.ElementVector(skfem.ElementTriP2()))
    coupling = divergence.assemble(flow, flow.with_element(skfem.ElementTriP1()))
    matrix = skfem.bmat([[vector_laplace.assemble(flow), -coupling.T], [-coupling, None]], "csr")
    plain = np.zeros(matrix.shape[0])
    plain[: flow.N : 2] = lid(flow.doflocs[:, ::2])
    held = np.append(flow.get_dofs(), flow.N)
    plain = skfem.solve(*skfem.condense(matrix, x=plain, D=held))

    problem = wrfm.Problem(SQUARE, stokes, dirichlet=(lid, 0.0, None), components=(2, 1))
    found = wrfm.solve_fem(problem, refine=1)(flow.mesh.p)
    assert found[:2] == pytest.approx(plain[flow.nodal_dofs], abs=1e-3)


def test_a_free_body_stretches_under_a_balanced_load_and_refuses_another():
    pull = LinearForm(lambda v, w: w.n[0] * v[0])

    def pulled(*sides):
        terms = linear_elasticity(LAM, MU), wrfm.on(pull, facets=sides)
        return wrfm.solve_fem(wrfm.Problem(SQUARE, *terms, components=2), degree=2)

    u = pulled("left", "right")
    assert wrfm.compare(u, lambda x: [0.91 * (x[0] - 0.5), -0.39 * (x[1] - 0.5)]).l2 < 1e-11
    with pytest.raises(wrfm.WRFMError, match="free to move under an unbalanced force"):
        pulled("right")


def test_flow_needs_a_degree_for_its_pressure():
    with pytest.raises(wrfm.WRFMError, match="degree=2 or more"):
        wrfm.solve_fem(CASES["channel_flow"].build(), degree=1)
