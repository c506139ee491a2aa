"""What can be known of a run in time before it starts: whether and how its solution grows."""

import numpy as np

from ...errors import WRFMError
from ...problem.description import Description
from ...problem.forms import total
from ...problem.schedule import Schedule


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


def fastest_growth(problem: Description, schedule: Schedule) -> float:
    """Return the highest rate of growth that the reactions can cause."""
    rate = 0.0
    for term in problem.operator:
        for time in schedule.samples if term.varies_in_time else [problem.start]:
            mass, reaction = np.zeros((2, len(term.probe), problem.size, problem.size), complex)
            for matrix, terms in ((mass, problem.mass), (reaction, problem.operator)):
                for (a, i, b, j), value in total(terms, term.probe, time).items():
                    if i == j == 0:
                        matrix[:, a, b] = value
            if reaction.any():
                rate = max(rate, -np.linalg.eigvals(np.linalg.pinv(mass) @ reaction).real.min())
    return float(rate)
