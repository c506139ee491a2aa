"""The rows inside a subdomain whose singular features solve only the frozen operator."""

from math import ceil

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_complex, as_real
from ...domain.points import Points
from ...domain.rules import tensor_points
from ...spaces.exact.levels import members
from ...spaces.exact.products import Products
from ...spaces.exact.subdomain import ExactSubdomain
from .conditions import Conditions, flux_weights
from .rules import GRADED_TERMS, FaceRule

# The points of the lattice along each axis, per degree. Random points leave gaps in which
# polynomials swing.
DENSITY = 1.4
# No point falls on the round coordinates of a corner or a source.
OFF_CENTRE = 1 + np.pi / 50
# A layer of points lies this share of a resolved length inside the faces, where they would too.
DEPTH = 0.2
# Rings of points grow by this ratio, out to so many resolved lengths, where the lattice takes over.
RING_RATIO, OUTER_RING = 2.2, 2.0
# Around a corner they start at this share of that length, and around a hole at so many radii.
AT_CORNER, AT_HOLE = 0.12, 1.5
# The residual turns about so many times around a corner.
CORNER_ORDER = 4
# A source's strength outweighs its energy by this much, as the net force on a subdomain does.
SOURCE_WEIGHT = 30.0


def lattice_points(subdomain: ExactSubdomain) -> Points:
    """Return points with equal weights, about as many in any shape."""
    patch, frame = subdomain.patch, subdomain.patch.frame
    count = ceil(DENSITY * subdomain.degree * (frame.volume / patch.volume) ** 0.5)
    xi = tensor_points([(2 * np.arange(count) + OFF_CENTRE) / count - 1] * 2)
    x = frame.centre[:, None] + frame.axes @ xi
    x = x[:, subdomain.arcs.encloses(as_complex(x))]
    return _points(x, np.full(x.shape[1], patch.volume / x.shape[1]))


def inner_conditions(subdomain: ExactSubdomain, faces: FaceRule, lattice: Points) -> Conditions:
    """Return that the equation holds on the lattice, and between it and the faces."""
    (products,), equation = subdomain.exact.families, subdomain.material.equation
    assert isinstance(products, Products) and equation is not None
    rim, resolution = faces.points, subdomain.resolution
    corners = np.append(resolution.corners[resolution.terms >= GRADED_TERMS], _sources(subdomain))
    strips = DEPTH * rim.weights * faces.reaches
    layer = _points(rim.x - rim.normals * (DEPTH * faces.reaches), strips)
    is_disc, length = resolution.radii > 0, resolution.length
    rings = _rings(
        np.append(corners, resolution.poles[is_disc]),
        np.append(np.full(len(corners), AT_CORNER * length), AT_HOLE * resolution.radii[is_disc]),
        np.pad(resolution.orders[is_disc], (len(corners), 0)),
        length,
    )
    between = Points.join([layer, rings])
    kept = np.flatnonzero(subdomain.arcs.encloses(as_complex(between.x)))
    points = Points.join([lattice, between[kept]])
    reaches = np.abs(as_complex(points.x)[:, None] - corners).min(axis=1, initial=length)
    form = equation.strong_form_at(points.x)
    images = products.applied(form[:-1], points.x, np.ones_like(points.x))
    none = np.zeros(len(points), int)
    rule = FaceRule(points, reaches, reaches, none, none + 1.0)
    # A residual inside acts like a misfit of the flux over its reach.
    scales = np.sqrt(reaches) * flux_weights(rule, equation.stiffness_at(points.x, reaches))
    return Conditions(
        rule, images[None], form[None, -1], none[None] > 0, scales[None], points.weights[None]
    )


def source_rows(subdomain: ExactSubdomain) -> Array:
    """Return the rows that give the logarithm at each source its strength, with the right side."""
    (products,), equation = subdomain.exact.families, subdomain.material.equation
    assert isinstance(products, Products) and equation is not None
    x = as_real(_sources(subdomain))
    conductivities = equation.conductivity_at(x)[0, :, None]
    outflows = -2 * np.pi * conductivities * products.beside_last_factors(x)
    rows = np.hstack([outflows, np.reshape(subdomain.strengths, (-1, 1))])
    return rows * (SOURCE_WEIGHT / np.sqrt(np.abs(conductivities)))


def _sources(subdomain: ExactSubdomain) -> Array:
    return subdomain.resolution.poles[subdomain.resolution.radii == 0]


def _rings(centres: Array, radii: Array, orders: Array, length: float) -> Points:
    """Return rings from the `radii` on, for features that turn so many times around the centres."""
    counts = np.log(OUTER_RING * length / radii) / np.log(RING_RATIO)
    owners, places = members(np.ceil(counts).clip(1).astype(int))
    sizes = 2 * np.maximum(orders[owners], CORNER_ORDER) + 3
    rings, steps = members(sizes)
    # No point lies along an axis from its centre, where a crack is likely to run.
    turns = np.exp(2j * np.pi * (steps - 0.3) / sizes[rings])
    arms = (radii[owners] * RING_RATIO ** (places - 1.0))[rings] * turns
    return _points(as_real(centres[owners][rings] + arms), np.pi * np.abs(arms) ** 2 / sizes[rings])


def _points(x: Array, weights: Array) -> Points:
    """Features are read without the mesh, so no point needs its cell."""
    return Points(x, np.zeros(len(weights), int), None, weights)
