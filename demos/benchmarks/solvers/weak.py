"""This library."""

import sys

import wrfm_skfem as wrfm

from .forms import in_numpy, left_side, load

# These hold facts about the machine, found once per process, and nothing that a solve computes.
MACHINE_FACTS = ("wrfm_skfem.threads", "wrfm_skfem.memory")


def state(model, mesh):
    terms = [left_side(model)]
    if model.source:
        terms.append(wrfm.on(load, f=in_numpy(model.source)))
    if model.sheet:
        terms.append(wrfm.on(load, facets=model.on_sheet, f=in_numpy(model.sheet)))
    return wrfm.Problem(mesh, *terms, dirichlet=in_numpy(model.exact))


def forget():
    """Empty the library's tables, such as its quadrature rules."""
    for name, module in list(sys.modules.items()):
        if name.startswith("wrfm_skfem.") and name not in MACHINE_FACTS:
            for value in vars(module).values():
                if hasattr(value, "cache_clear") and value.__module__ == name:
                    value.cache_clear()


def prepare(model, target, cells, simplices=True, jitter=0.0, call="solve", **settings):
    mesh = model.mesh(cells, simplices, jitter)
    forget()
    if call == "solve":
        settings["progress"] = False

    def run():
        u = getattr(wrfm, call)(state(model, mesh), **settings)
        return u.report.unknowns, u

    return run
