"""A model as scikit-fem forms. This library and scikit-fem get the same ones."""

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad
from skfem.models import laplace


def left_side(model):
    if not model.reaction:
        return laplace
    return BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) + model.reaction * u * v)


@LinearForm
def load(v, w):
    """The data come as `w.f`, so that they are evaluated once and not per basis function."""
    return w.f * v


def in_numpy(formula):
    return lambda x: formula(np, x)
