"""Textbook problems with default settings, against finite elements."""

import pytest
import textbook
from promise import PROMISE, converged, slow

import wrfm_skfem as wrfm

DEFAULT_TOL = 1e-4


@pytest.mark.parametrize(
    "name",
    [
        "torsion_of_an_angle",
        "cantilever",
        "heated_cylinder",
        "graetz_flow",
        "loudspeaker",
        "layered_aquifer",
        "cooled_block",
        "smoothing",
        "call_option",
        "plucked_string",
        slow("polygonal_membrane"),
        slow("plate_capacitor"),
        slow("iron_core"),
        slow("heated_cube"),
        slow("thermostat"),
        slow("warming_plate"),
        slow("welding_torch"),
    ],
)
def test_default_settings_agree_with_finite_elements(name):
    problem = getattr(textbook, name)()
    # Along the edges of a cube, adaptive elements take minutes.
    settings = {"degree": 4, "refine": 1} if name == "heated_cube" else {"tol": DEFAULT_TOL}
    reference = wrfm.solve_fem(problem, **settings)
    assert wrfm.compare(converged(problem), reference).l2 <= PROMISE * DEFAULT_TOL
