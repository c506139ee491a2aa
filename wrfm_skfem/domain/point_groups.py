"""A mesh file's groups of points or edges, for which a scikit-fem mesh has no tags."""

from collections.abc import Iterable

from skfem import Mesh

from ..errors import WRFMError

# scikit-fem copies only its own fields, so a mesh that is made from this one forgets the names.
_ATTRIBUTE = "_wrfm_point_groups"


def remember_point_groups(mesh: Mesh, names: Iterable[str]) -> None:
    setattr(mesh, _ATTRIBUTE, frozenset(names))


def refuse_point_group(mesh: Mesh, name: object) -> None:
    """Explain a name that the mesh's file has and the mesh has not. Any other value passes."""
    if isinstance(name, str) and name in getattr(mesh, _ATTRIBUTE, ()):
        raise WRFMError(
            f"The group {name!r} holds only points (or edges), so it is no tag of the mesh. To "
            "hold the solution there, give their coordinates or a predicate on vertices to "
            "wrfm.Support."
        )
