"""A model as scikit-fem forms. This library and scikit-fem get the same ones."""

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import conduction


def left_side(model):
    if model.conductivity:
        return conduction
    if not model.reaction:
        return laplace
    return BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) + model.reaction * u * v)


@LinearForm
def load(v, w):
    """The data come as `w.f`, so that they are evaluated once and not per basis function."""
    return w.f * v


def in_numpy(formula):
    return lambda x: formula(np, x)


def state(model, mesh):
    terms = [left_side(model)]
    if model.conductivity:
        terms = [wrfm.on(conduction, k=in_numpy(model.conductivity))]
    if model.source:
        terms.append(wrfm.on(load, f=in_numpy(model.source)))
    if model.sheet:
        terms.append(wrfm.on(load, facets=model.on_sheet, f=in_numpy(model.sheet)))
    return wrfm.Problem(mesh, *terms, dirichlet=in_numpy(model.exact) if model.exact else 0.0)
