"""Test functions on the boundary: windowed sines on each side of a patch or of a hole."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.frame import Frame
from ..domain.patch import group_by
from ..domain.points import Points
from ..domain.triangulation import connected_labels
from ..spaces.windows import SineTests

# Added to the count of tests on a side, so that a small hole keeps a few.
SPARE_TESTS = 2


def side_tests(
    chart: Chart, frame: Frame, points: Points, measure: Array, tests: SineTests
) -> Iterator[tuple[Array, Array]]:
    """Yield the points of each side, and its tests there (tests, n) times the weights.

    A side is a connected stretch whose normals point most along one axis of the frame. Its tests
    are sines of the other axes, of the same wavelengths as those inside. They are scaled so that
    a smooth misfit costs as much as it does under collocation.
    """
    xi, dim = frame.local(points.x), chart.dim
    normals = np.linalg.solve(frame.scaling.T, points.normals)
    axes = np.abs(normals).argmax(axis=0)
    facing = 2 * axes + (normals[axes, np.arange(len(points))] > 0)
    corners = chart.triangulation.mesh.facets[:, points.facets] * 2 * dim + facing
    nodes, corners = np.unique(corners, return_inverse=True)
    corners = corners.reshape(-1, len(points))
    labels = connected_labels(len(nodes), corners[:-1].ravel(), corners[1:].ravel())[corners[0]]
    for side in group_by(labels, labels.max() + 1):
        along = np.delete(np.arange(dim), axes[side[0]])
        y = xi[np.ix_(along, side)]
        lo, spans = y.min(axis=1), np.ptp(y, axis=1)
        whole = np.array(tests.counts)[along]
        counts = np.minimum(np.ceil(whole * spans / 2) + SPARE_TESTS, whole).astype(int)
        if (spans > 0).all() and len(side) > 2**dim:
            own = SineTests(tuple(counts), tests.alpha)
            values = own.at(2 * (y - lo[:, None]) / spans[:, None] - 1)
            yield side, values * measure[side] * np.sqrt(2 ** (dim - 1) / measure[side].sum())
        else:
            yield side, np.diag(np.sqrt(measure[side]))
