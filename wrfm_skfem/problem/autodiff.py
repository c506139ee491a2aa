"""`skfem.autodiff.NonlinearForm` as a term. Only its users import this, and JAX with it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams
from skfem.autodiff import JaxDiscreteField

from ..arrays import Array
from ..domain.points import Points
from .residual import ResidualTerm

# JAX compiles anew for each shape, so every call has this many points.
BATCH = 1024


class _Reading(FormExtraParams):
    """A `w` that fetches a value when the form first asks for it."""

    def __init__(self, fetch: Callable[[str], Any]) -> None:
        object.__setattr__(self, "_fetch", fetch)

    def __missing__(self, name: str) -> Any:
        self[name] = self._fetch(name)
        return self[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]


class AutodiffTerm(ResidualTerm):
    """A residual in JAX, or with `hessian=True` an energy, whose variation is the residual."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": {}}

    def _flux(self, points: Points, jet: Array, t: float | None) -> Array:
        return self._run("_residual", points, t, jet)

    def _jacobian(self, points: Points, jet: Array, t: float | None) -> Array:
        return self._run("_derivatives", points, t, jet)

    def _along(self, points: Points, jet: Array, direction: Array, t: float | None) -> Array:
        return np.einsum("aibjn,bjn->ain", self._jacobian(points, jet, t), direction)

    def _tested(self, points: Points, jet: Array, tests: Array, t: float | None) -> Array:
        rows = [row.reshape(jet.shape) for row in tests.swapaxes(0, 1)]
        if "hessian" in self.form.params:
            return np.einsum("ain,rain->rn", self._flux(points, jet, t), rows)
        return np.array([self._run("_density", points, t, jet, row) for row in rows])

    def _takes_complex_steps(self, probe: Points, jets: list[Array], t: float | None) -> bool:
        return False

    def _check(self, probe: Points, t: float | None) -> None:
        self._compiled: dict[str, Any] = {}
        self._names: list[str] = []
        self._compiles = True
        some = probe[np.arange(BATCH) % len(probe)]
        jets = [np.ones((*self._shape[:2], BATCH))] * (1 if "hessian" in self.form.params else 2)
        extra = _Reading(lambda name: self._read(name, some, t))
        try:
            shape = jax.eval_shape(lambda *each: self._density(extra, *each), *jets).shape
            jax.eval_shape(
                lambda w: self._density(FormExtraParams(w), *map(jnp.asarray, jets)), dict(extra)
            )
        except Exception:
            # It may use NumPy on its data, which works only on actual numbers.
            self._compiles = False
            shape = self._guarded(self._density, extra, *map(jnp.asarray, jets)).shape
        if shape != (BATCH,):
            raise self._wrong_shape(shape, (1, BATCH))
        self._names = list(extra)
        super()._check(probe, t)

    def _read(self, name: str, points: Points, t: float | None) -> Any:
        value = self.parameter(name, points, t)
        if not isinstance(value, DiscreteField):
            return value
        slope = None if value.grad is None else jnp.asarray(value.grad[..., None, :])
        plain = jnp.asarray(np.asarray(value)[..., None, :])
        return (
            plain
            if slope is None and name not in ("x", "h", "n")
            else JaxDiscreteField(plain, slope)
        )

    def _run(self, method: str, points: Points, t: float | None, *jets: Array) -> Array:
        if method not in self._compiled:
            function = getattr(self, method)

            def call(values: dict[str, Any], *arrays: Array) -> Any:
                return function(FormExtraParams(values), *arrays)

            self._compiled[method] = jax.jit(call) if self._compiles else call
        parts = []
        for start in range(0, len(points), BATCH):
            chosen = np.minimum(np.arange(start, start + BATCH), len(points) - 1)
            some = points[chosen]
            values = {name: self._read(name, some, t) for name in self._names}
            arrays = (jnp.asarray(jet[..., chosen]) for jet in jets)
            parts.append(np.asarray(self._guarded(self._compiled[method], values, *arrays)))
        return np.concatenate(parts, axis=-1)[..., : len(points)]

    def _density(self, extra: Any, *jets: Any) -> Any:
        fields = []
        for jet in jets:
            for part in jnp.split(jet[:, :, None], np.cumsum(self.layout)[:-1]):
                own = part[0] if len(part) == 1 else part.swapaxes(0, 1)
                slope = own[1:] if len(part) == 1 else part[:, 1:]
                fields.append(JaxDiscreteField(own[0], slope))
        result = self.form.form(*fields, extra)
        result = result.value if isinstance(result, JaxDiscreteField) else result
        return self.scale * jnp.squeeze(result)

    def _residual(self, extra: Any, jet: Any) -> Any:
        # The points are independent, so the gradient of the sum holds the gradient at each.
        known = () if "hessian" in self.form.params else (jet,)
        density, pull = jax.vjp(lambda last: self._density(extra, *known, last), jet)
        return pull(jnp.ones_like(density))[0]

    def _derivatives(self, extra: Any, jet: Any) -> Any:
        shape = jet.shape[:2]
        units = jnp.eye(shape[0] * shape[1], dtype=jet.dtype).reshape(-1, *shape, 1)
        _, push = jax.linearize(lambda state: self._residual(extra, state), jet)
        columns = jax.vmap(lambda unit: push(jnp.broadcast_to(unit, jet.shape)), out_axes=2)(units)
        return columns.reshape(*shape, *jet.shape)
