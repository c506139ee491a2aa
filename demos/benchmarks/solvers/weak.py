"""This library."""

import sys

import wrfm_skfem as wrfm

# These hold facts about the machine, found once per process, and nothing that a solve computes.
MACHINE_FACTS = ("wrfm_skfem.threads", "wrfm_skfem.memory")


def forget():
    """Empty the library's tables, such as its quadrature rules."""
    for name, module in list(sys.modules.items()):
        if name.startswith("wrfm_skfem.") and name not in MACHINE_FACTS:
            for value in vars(module).values():
                if hasattr(value, "cache_clear") and value.__module__ == name:
                    value.cache_clear()


def prepare(stating, call=wrfm.solve, **settings):
    """`stating()` makes a fresh mesh, and returns the function that states the problem on it."""
    state = stating()
    forget()

    def run():
        u = call(state(), **settings)
        return u.report.unknowns, u

    return run
