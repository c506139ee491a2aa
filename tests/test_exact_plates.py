"""Thin plates with exact features, against series, known exponents and plain features."""

import numpy as np
import pytest
import skfem
import sympy as sp
from promise import PLAIN, PROMISE, converged, kept
from test_exact_solves import distance

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.plates import CORNER_EXPONENT, free_edge, laplacian, x, y
from wrfm_skfem.spaces.exact.plate_exponents import plate_exponents

PLATES = ["clamped_plate", "plate_under_point_load", "cantilever_plate", "l_shaped_plate"]


@pytest.mark.parametrize("name", PLATES)
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_a_polygonal_plate_is_one_subdomain(name, tol):
    assert kept(CASES[name], tol).report.subdomains == 1


def test_the_exponents_of_clamped_and_of_supported_corners():
    def exponents(angle, second):
        return plate_exponents(
            [(a, own) for a in (0.3, 0.3 + angle) for own in ({(0, 0): 1}, second(a))]
        )

    clamped = exponents(1.5 * np.pi, lambda a: {(1, 0): -np.sin(a), (0, 1): np.cos(a)})
    assert clamped[0] == pytest.approx(1 + CORNER_EXPONENT, abs=1e-9)
    supported = exponents(1.5 * np.pi, lambda a: {(2, 0): 1, (0, 2): 1})
    assert supported[0] == pytest.approx(4 / 3, abs=1e-6)


def mixed_plate(size):
    corners = size * np.array([[0, 2, 2.2, 0.3], [0, 0.2, 1.4, 1.1]])
    mesh = skfem.MeshTri(corners, np.array([[0, 1, 2], [0, 2, 3]]).T)
    sides = {
        f"side{n}": np.flatnonzero(np.isin(mesh.facets, [n, (n + 1) % 4]).all(axis=0))
        for n in range(4)
    }
    u = sp.Function("u")(x, y)
    held = {
        "side0": [sp.Eq(u, 0), sp.Eq(wrfm.dn(u), 0)],
        "side1": [sp.Eq(u, 0), sp.Eq(laplacian(u), 0)],
        ("side2", "side3"): free_edge(u),
    }
    load = 3 + sp.DiracDelta(x - size) * sp.DiracDelta(y - 0.7 * size) * size**2
    equation = sp.Eq(2e3 * laplacian(laplacian(u)), load)
    return wrfm.Problem.from_equations(mesh.with_boundaries(sides), equation, u, boundary=held)


def test_all_kinds_of_edges_in_any_units(tmp_path):
    u, large = converged(mixed_plate(1.0), 1e-5), converged(mixed_plate(300.0), 1e-5, seed=1)
    assert u.report.subdomains == 1
    assert distance(u, converged(mixed_plate(1.0), 1e-3, PLAIN)) < PROMISE * 1e-3
    assert distance(u, lambda at: large(300 * at) / 300**4) < PROMISE * 1e-5
    u.save(tmp_path / "plate.npz")
    assert distance(wrfm.load(tmp_path / "plate.npz"), u) == 0
