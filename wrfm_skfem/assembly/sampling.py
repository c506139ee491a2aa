"""What is read inside subdomains. Like boxes are read together, with one call of each form."""

from collections import defaultdict
from functools import partial
from typing import Any

from ..domain.points import Points
from ..problem.forms import total
from ..quadrature.adaptive import Data, Sample
from ..quadrature.boxes import BoxRule, gauss_rule
from ..quadrature.tiles import Order
from ..spaces.subdomain import Subdomain
from .survey import Survey, seen_from
from .times import named

# One box holds all the data, so it gets this many points per axis to spare.
SPARE = 2


def read_inside(survey: Survey, subdomain: Subdomain, t: float | None, points: Points) -> Data:
    """Return all data over cells, under keys that begin with their names."""
    problem, initial = survey.problem, survey.problem.initial
    moving = [term for term in problem.load if term.varies_in_time and term.varies_in_space]
    data = survey.later("later", partial(total, seen_from(subdomain, moving), points), bool(moving))
    for name in ("operator", "mass", "load"):
        data |= named(name, total(seen_from(subdomain, getattr(problem, name)), points, t))
    if survey.functionals:
        data |= named("functional", total(survey.functionals, points))
    if initial is not None and not initial.constant:
        data |= {("initial", a): v for a, v in enumerate(initial(points.x, problem.start))}
    return data


def varies_inside(survey: Survey) -> bool:
    problem, initial = survey.problem, survey.problem.initial
    terms = problem.operator + problem.mass + problem.load + survey.functionals
    return (initial is not None and not initial.constant) or any(t.varies_in_space for t in terms)


def box_samples(
    survey: Survey, orders: dict[Subdomain, Order], t: float | None
) -> dict[Subdomain, Sample | None]:
    """Return the sample of each box on its first rule, and None where no tensor rule may serve."""
    problem, chart, varies = survey.problem, survey.chart, varies_inside(survey)
    # An iterate is read from the side of one subdomain.
    is_shared = not any(
        hasattr(own, "on") for own in problem.operator + problem.mass + problem.load
    )
    found: dict[Subdomain, Sample | None] = dict.fromkeys(orders)
    alike: dict[tuple[BoxRule, float, Any], list[Subdomain]] = defaultdict(list)
    for subdomain, order in orders.items():
        patch, count = subdomain.patch, order.most + SPARE
        if survey.by_cells or not patch.is_box:
            continue
        if not varies:
            rule = gauss_rule(chart.dim, subdomain.tests.degree + 1)
            points = rule.plain(chart, patch)
            found[subdomain] = Sample(points, read_inside(survey, subdomain, t, points), grid=rule)
        elif len(patch.roots) <= count**chart.dim:
            rule = BoxRule.scanning(chart, patch, count)
            alike[rule, order.error, is_shared or subdomain].append(subdomain)
    for (rule, error, _), own in alike.items():
        read, boxes = partial(read_inside, survey, own[0], t), [each.patch for each in own]
        found.update(zip(own, rule.samples(chart, boxes, read, error, survey.typical), strict=True))
    return found
