"""Thin layers of advection and of reaction."""

from sympy import Rational, exp, sin, tanh

from .case import HARD, SINGULAR, SMOOTH, case
from .manufactured import manufactured, x, y, z
from .meshes import UNIT, box
from .rules import box_rule


def outflow(axis, diffusion):
    """Rises with unit slope, and falls to zero in a layer at 1."""
    # SymPy would pull a float out of the exponent, as a factor that underflows.
    return axis - exp((axis - 1) / Rational(str(diffusion)))


@case("advection", 1, SMOOTH)
def outflow_layer_1d():
    rule = box_rule(UNIT, toward=[1])
    return manufactured(box(UNIT), outflow(x, 1e-3), k=1e-3, velocity=[1], rule=rule)


@case("advection", 1, SINGULAR)
def thin_outflow_layer_1d():
    rule = box_rule(UNIT, toward=[1])
    return manufactured(box(UNIT), outflow(x, 1e-5), k=1e-5, velocity=[1], rule=rule)


@case("advection", 2, SINGULAR)
def outflow_layers_2d():
    u, rule = outflow(x, 1e-2) * outflow(y, 1e-2), box_rule(UNIT, UNIT, toward=[1, 1], levels=4)
    return manufactured(box(UNIT, UNIT), u, k=1e-2, velocity=[1, 1], rule=rule)


@case("advection", 2, HARD)
def thin_outflow_layer_2d():
    u, rule = outflow(x, 1e-3) * sin(3 * y), box_rule(UNIT, UNIT, toward=[1, ()], levels=6)
    return manufactured(box(UNIT, UNIT), u, k=1e-3, velocity=[1, 0], rule=rule)


@case("advection", 2, SINGULAR)
def interior_layer():
    u, rule = tanh(30 * (y - x / 2 - 0.3)), box_rule(UNIT, UNIT, panels=30)
    return manufactured(box(UNIT, UNIT), u, k=1e-3, velocity=[2, 1], rule=rule)


@case("advection", 2, SMOOTH)
def rotating_flow():
    """A smooth solution at a Péclet number of 10,000."""
    u = exp(-x) * sin(3 * y + x)
    return manufactured(box(UNIT, UNIT), u, k=1e-4, velocity=[-y, x + 0.1])


@case("advection", 3, HARD)
def outflow_layer_3d():
    u = outflow(x, 0.03) * sin(2 * y + z)
    rule = box_rule(UNIT, UNIT, UNIT, toward=[1, (), ()], levels=3)
    return manufactured(box(UNIT, UNIT, UNIT, cells=2), u, k=0.03, velocity=[1, 0, 0], rule=rule)


@case("reaction", 1, SMOOTH)
def reaction_layers_1d():
    u, rule = 1 - exp(-1000 * x) - exp(1000 * (x - 1)), box_rule(UNIT, toward=[UNIT])
    return manufactured(box(UNIT), u, k=1e-6, rate=1, rule=rule)


@case("reaction", 2, SINGULAR)
def reaction_layers_2d():
    u = (1 - exp(-100 * x)) * (1 - exp(-100 * y))
    rule = box_rule(UNIT, UNIT, toward=[0, 0], levels=4)
    return manufactured(box(UNIT, UNIT), u, k=1e-4, rate=1, rule=rule)
