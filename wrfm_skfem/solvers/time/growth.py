"""What can be known of a run in time before it starts: whether and how its solution grows."""

import numpy as np

from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import Discretization
from ...clock import Clock
from ...errors import WRFMError
from ...problem.description import Description
from ...problem.forms import total
from ...spaces.subdomain import Subdomain
from .schedule import Schedule
from .slab import SlabSolver, Start

# In one slab a mode may grow by this exponent. Beyond it, least squares drops a faint mode unseen.
GROWTH_PER_SLAB = 2.0
# A run that would need more slabs for that is held back by diffusion, or else it overflows.
MOST_GROWTH_SLABS = 200


def require_forward(problem: Description) -> None:
    """Refuse diffusion that runs backward, whose solution no accuracy of the data determines."""
    for term in problem.mass:
        probe = term.probe
        mass, operator = (total(t, probe, problem.start) for t in (problem.mass, problem.operator))
        for (a, i, b, j), value in operator.items():
            product = value * np.conj(mass.get((a, 0, a, 0), 0.0))
            if (a, i) == (b, j) and i and np.any(product.real < -1e-9 * np.abs(product)):
                raise WRFMError(
                    "The diffusion and mass= have opposite signs, so the problem runs backward in "
                    "time and has no stable solution. The form is m(du/dt, v) + a(u, v) = l(v): "
                    "heat conduction is + dot(grad(u), grad(v))."
                )


def longest_slab(problem: Description, schedule: Schedule) -> float:
    """Return the length of slab that shows the fastest growth which the reactions can cause."""
    length, rate = float(np.ptp(schedule.marks)), 0.0
    for term in problem.operator:
        for time in schedule.samples if term.varies_in_time else [problem.start]:
            mass, reaction = np.zeros((2, len(term.probe), problem.size, problem.size), complex)
            for matrix, terms in ((mass, problem.mass), (reaction, problem.operator)):
                for (a, i, b, j), value in total(terms, term.probe, time).items():
                    if i == j == 0:
                        matrix[:, a, b] = value
            if reaction.any():
                rate = max(rate, -np.linalg.eigvals(np.linalg.pinv(mass) @ reaction).real.min())
    slabs = np.clip(np.ceil(rate * length / GROWTH_PER_SLAB), 1, MOST_GROWTH_SLABS)
    return length / float(slabs)


def coming_peak(
    discretization: Discretization, subdomains: list[Subdomain], schedule: Schedule, clock: Clock
) -> Array | float:
    """Return the rough size (components,) of the response to data that start late.

    Without it the leading tail of a pulse would be resolved to its own, vanishing, size.
    """
    if schedule.climax is None:
        return 0.0
    after = int(np.searchsorted(schedule.marks, schedule.climax))
    start, end = map(float, schedule.marks[after - 1 : after + 1])
    duration = min(end - start, longest_slab(discretization.scheme.problem, schedule))
    moments = [Moment(max(start, schedule.climax - duration))] * len(subdomains)
    approximation = SlabSolver(discretization, clock)(
        Start(subdomains, moments).lasting(duration), 0.0
    )
    return approximation.norms / duration**0.5
