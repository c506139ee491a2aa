"""The catalogue's solids, each at its tightest tolerance."""

from demos.catalogue import CASES

from ..case import from_catalogue


def title(name):
    return name.replace("_", " ").capitalize().replace("3d", "in 3D")


ROWS = [
    from_catalogue(name, title(name), case.tolerances[-1])
    for name, case in CASES.items()
    if case.kind == "solid" and case.dim == 3
]
