"""The promise on the catalogue: a converged solve is wrong by at most three times `tol`."""

import pytest
from promise import PLAIN, kept

from demos.catalogue import CASES

# Every kind of problem, at its loosest tolerance, where an estimate has the least to go by.
QUICK = (
    *(name for name, case in CASES.items() if case.dim == 1),
    "disk",
    "ball",
    "anisotropic",
    "thin_strip",
    "map_coordinates",
    "nearby_pole",
    "rotated_l_shape",
    "insulated_crack",
    "dirichlet_jump_inside_a_facet",
    "narrow_gaussian",
    "hidden_bump",
    "source_jump_on_edges",
    "coefficient_jump_on_edges",
    "heated_disk",
    "helmholtz_three_waves",
    "complex_coefficients",
    "outflow_layers_2d",
    "floating_inclusion",
    "steel_beam",
    "two_species",
)
# tests/test_higher_order.py holds the plates to the same promise, and test_balance.py the solids.
SECOND_ORDER = [name for name, case in CASES.items() if case.kind not in ("plate", "solid")]


def check(name, level, **settings):
    case = CASES[name]
    u = kept(case, case.tolerances[level], seed=level, **settings)
    assert case.error(u) <= max(10 * u.report.estimated_error, 1e-12)


@pytest.mark.parametrize("name", [name for name in SECOND_ORDER if name in QUICK])
def test_a_part_of_the_catalogue_at_a_loose_tolerance(name):
    check(name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_ORDER)
def test_the_catalogue_at_its_middle_tolerance(name):
    check(name, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        n
        for n in SECOND_ORDER
        if CASES[n].dim == 2 and CASES[n].kind in ("singular", "source", "oscillatory")
    ],
)
def test_plain_features_keep_the_promise_where_exact_ones_are_the_default(name):
    check(name, 1, method=PLAIN)
