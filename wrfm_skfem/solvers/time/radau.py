"""Radau IIA steps of the small system y = c(t) + H (y - y' / shift), with H in Schur's form."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import rsf2csf, schur
from scipy.linalg.lapack import ztrsen, ztrtrs

from ...arrays import Array

# Order eleven at the ends of a step, and six within. An even number has no real rate, which could
# cancel against the shift.
STAGES = 6
# Least squares leaves some modes that it does not resolve unstable. One that is faster than this
# multiple of the shift, and would grow by more than this exponent, is made to decay instead.
FAST_MODE, SPURIOUS_GROWTH = 2.0, 4.0
# So is any mode that would grow by this one. What that changes counts as error.
OVERFLOWING_GROWTH = 100.0
# In one step a mode may grow by this exponent. A faint one shows in no error until it is too late.
GROWTH_PER_STEP = 1.5
# After a switch, a step's jump is taken to be at least this share of its last degree.
LAST_DEGREE_SHARE = 0.2

_ROOTS = np.sort(legendre.legroots(np.append(np.zeros(STAGES - 1), [-1, 1])).real)
NODES = np.append((_ROOTS[:-1] + 1) / 2, 1.0)
# Values at the nodes times `SERIES` give a step's Legendre series, `WEIGHTS` its mean, and
# `FIRST` its value at the start.
SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES - 1)).T
WEIGHTS, FIRST = SERIES[:, 0], SERIES @ (-1.0) ** np.arange(STAGES)


def _slopes() -> Array:
    nodes = 2 * np.append(0, NODES) - 1
    series = np.linalg.inv(legendre.legvander(nodes, STAGES))
    return 2 * legendre.legval(nodes[1:], legendre.legder(series))[1:]


# The stages' changes since the start, times this, are their slopes on a step of length one.
SLOPES = _slopes()
_RATES, _MODES = np.linalg.eig(SLOPES)
_UNMIX = np.linalg.inv(_MODES)


def nodes_of(ends: Array) -> Array:
    """Return the times (steps, stages) of the steps between the `ends`."""
    return ends[:-1, None] + np.diff(ends)[:, None] * NODES


@dataclass(frozen=True)
class Path:
    """A solution on the steps between the `ends`. Arrays have the shape (..., steps, stages).

    `loads` are the amplitudes of the loads, `states` is y, and `drive` is y - y' / shift.
    """

    ends: Array
    loads: Array
    states: Array
    drive: Array


class Model:
    """The system for a run of some `length`. `inputs` turn amplitudes of loads into c.

    `longest` is the step that its fastest growth allows.
    """

    def __init__(self, matrix: Array, inputs: Array, shift: float, length: float) -> None:
        self.shift, self.is_real = shift, not (np.iscomplexobj(matrix) or np.iscomplexobj(inputs))
        upper, self.turn = schur(matrix) if np.iscomplexobj(matrix) else rsf2csf(*schur(matrix))
        rates, spurious = _rates(upper.diagonal(), shift, length)
        if spurious.any():
            # Last in the triangle, a change of their diagonal leaves the other modes as they are.
            upper, self.turn = ztrsen(~spurious, upper, self.turn, job="N")[:2]
            rates, spurious = _rates(upper.diagonal(), shift, length)
        values = upper.diagonal()
        self.values = np.where(spurious, shift / (shift - rates.conj()), values)
        self._decays = np.abs(rates.real)
        growth = -rates.real[~spurious].min(initial=0.0)
        self.longest = GROWTH_PER_STEP / growth if growth else np.inf
        self.upper = np.array(upper, complex, order="F")
        np.fill_diagonal(self.upper, self.values)
        self._shifted = self.upper.copy("F")
        self._diagonal = np.einsum("ii->i", self._shifted)
        self.inputs = self.turn.conj().T @ inputs

    def turned(self, state: Array) -> Array:
        return self.turn.conj().T @ state

    def step(self, state: Array, loads: Array, size: float) -> Array:
        """Return the stages' changes (n, stages) from a `turned` state."""
        defects = self.inputs[:, : len(loads)] @ loads + (self.upper @ state - state)[:, None]
        factors = 1 / (_RATES / (self.shift * size) - 1)
        parts = (defects @ _MODES * factors).T.copy()
        for part, factor in zip(parts, factors, strict=True):
            self._diagonal[:] = self.values + factor
            part[:] = ztrtrs(self._shifted, part)[0]
        return parts.T @ _UNMIX

    def first_jump(self, changes: Array, size: float) -> float:
        """Return what stands for the jump in the step after a switch, from its `turned` changes.

        A mode that dies early in the step counts only for as long as it lasts.
        """
        lasting = np.maximum(2 * self._decays * size, 1.0) ** -0.5
        jump = np.linalg.norm(lasting * (changes @ FIRST))
        return float(max(jump, LAST_DEGREE_SHARE * np.linalg.norm(changes @ SERIES[:, -1])))

    def follow(self, start: Array, ends: Array, loads: Array) -> Path:
        state, changes = self.turned(start), []
        for number, size in enumerate(np.diff(ends)):
            changes.append(self.step(state, loads[:, number], size))
            state = state + changes[-1][:, -1]
        return self.path(start, ends, loads, changes)

    def path(self, start: Array, ends: Array, loads: Array, steps: list[Array]) -> Path:
        changes = np.tensordot(self.turn, np.stack(steps, axis=1), 1)
        changes = changes.real if self.is_real and not np.iscomplexobj(start) else changes
        before = np.cumsum(np.column_stack([start, changes[:, :-1, -1]]), axis=1)
        states = before[:, :, None] + changes
        drive = states - changes @ SLOPES / (self.shift * np.diff(ends)[:, None])
        return Path(ends, loads, states, drive)


def _rates(values: Array, shift: float, length: float) -> tuple[Array, Array]:
    """Return the rates of decay that eigenvalues of H stand for, and which of them are spurious."""
    rates = shift * (1 / np.where(values == 0, 1e-100, values) - 1)
    limits = np.where(np.abs(rates) > FAST_MODE * shift, SPURIOUS_GROWTH, OVERFLOWING_GROWTH)
    return rates, -rates.real * length > limits
