"""Whether the conditions suit the equations, beyond their number on each side."""

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import linear_sum_assignment

from ....arrays import Array
from ....domain.points import Points
from ....domain.triangulation import describe_point
from ....errors import WRFMError
from ....problem.strong import MultiIndex
from ...derivatives import power
from ..survey import EquationSurvey
from ..symbols import orders_across

# Conditions whose action on the fading waves is dependent to this share count as dependent.
DEPENDENT = 1e-7
# A root this close to the real axis, beside its size, is a wave that does not fade.
UNDAMPED = 1e-3


def require_fit_conditions(survey: EquationSurvey) -> None:
    if len(survey.extents) == 1:
        _require_count(survey)
    elif survey.size == 1:
        _require_direction(survey)
        kinds = survey.kinds * survey.walls
        for kind in np.unique(kinds[kinds > 0]):
            points = survey.on_facets(kinds == kind, 5)
            if not any(_holds_waves(survey, points[[n]]) for n in range(0, len(points), 2)):
                raise WRFMError(
                    f"The problem is singular: the conditions near {describe_point(points.x[:, 0])}"
                    " leave ripples of every length along the side free. Give conditions whose "
                    "highest derivatives are independent there, such as u and dn(u)."
                )


def _require_count(survey: EquationSurvey) -> None:
    """On a line, the two ends together take as many conditions as the order."""
    problem, orders = survey.problem, survey.orders
    pairs = linear_sum_assignment(np.where(orders >= 0, orders, -np.inf), maximize=True)
    order, bodies = orders[pairs].sum(), problem.triangulation.bodies[problem.mesh.f2t[0]]
    counts = sum((c.facets & survey.walls for c in survey.strong.conditions), 0 * survey.kinds)
    ends = survey.strong.operator(survey.on_facets(survey.walls, None))
    # Where leading terms vanish, or cancel in a system, the order is lower than it seems.
    exact = survey.size == 1 and np.all(ends.get((0, 0, (order,)), 0.0))
    for given in np.bincount(bodies, counts[:-1]).astype(int):
        if given > order or (given < order and exact):
            raise WRFMError(
                f"The two ends have {given} condition(s) together, but the equations have order "
                f"{order}. Give as many conditions as that; dirichlet= and boundary= both count."
            )


def _require_direction(survey: EquationSurvey) -> None:
    """An odd order across the boundary takes one more condition on one side than on the other."""
    points = survey.on_facets(survey.walls, None)
    operator = survey.strong.operator(points)
    orders = orders_across(operator, points.normals, 1)[0, 0]
    given = sum((c.facets[points.facets] for c in survey.strong.conditions), 0 * orders)
    for order in np.unique(orders[(orders > 0) & (orders % 2 == 1)]).tolist():
        terms = [v * power(points.normals, k[2]) for k, v in operator.items() if sum(k[2]) == order]
        symbol = (sum(terms) + np.zeros(len(points)))[orders == order]
        turned = (symbol * symbol[np.abs(symbol).argmax()].conj()).real
        extra = given[orders == order] - order // 2
        two_sides = turned.min() < -DEPENDENT * turned.max()
        # A value too many, at the end of a run, is redundant but may be right.
        if two_sides and ((extra == 0).all() or ((extra == 1).all() and order > 1)):
            where = describe_point(points.x[:, np.argmax(orders == order)])
            raise WRFMError(
                f"The equation has order {order} across the side near {where}, so one side takes "
                f"{order // 2 + 1} condition(s) and the opposite one {order // 2}. Give that many."
            )


def _holds_waves(survey: EquationSurvey, point: Points) -> bool:
    """Test the Lopatinskii-Shapiro condition at a point, if the equation is elliptic there."""
    normal, order = point.normals[:, 0], survey.strong.order
    tangent = np.linalg.svd(normal[None])[2][1]

    def symbol(factors: dict[MultiIndex, Array], order: int) -> Array:
        """The part of one order, as a polynomial in the wave number across the side."""
        total = np.zeros(order + 1, complex)
        for index, value in factors.items():
            if sum(index) == order:
                term = np.ravel(value)[:1]
                for axis in np.repeat(range(len(index)), index):
                    term = np.convolve(term, [tangent[axis], normal[axis]])
                total += term
        return total

    inside = {key[2]: value for key, value in survey.strong.operator(point).items()}
    roots = np.roots(symbol(inside, order)[::-1])
    given = [c for c in survey.strong.conditions if c.facets[point.facets[0]]]
    fading = roots[roots.imag > UNDAMPED * np.abs(roots)]
    if not 2 * len(fading) == 2 * len(given) == order or not np.abs(roots).all():
        return True
    scale = np.exp(np.log(np.abs(fading)).mean())
    divisor, rows = polynomial.polyfromroots(fading / scale), np.zeros((len(given),) * 2, complex)
    for row, condition in zip(rows, given, strict=True):
        own = {key[1]: value for key, value in condition.operator(point).items()}
        top = symbol(own, condition.order) * scale ** np.arange(condition.order + 1)
        if not top.any():
            return True
        rest = polynomial.polydiv(top / np.abs(top).max(), divisor)[1]
        row[: len(rest)] = rest
    return bool(np.linalg.svd(rows, compute_uv=False)[-1] > DEPENDENT)
