"""Write the meshes in this folder. Run it as `python meshes/make_meshes.py`."""

from dataclasses import replace
from pathlib import Path

import gmsh
import numpy as np
import pygmsh
import skfem

import wrfm_skfem as wrfm


def box(mesh_type, axes, kink):
    """A structured mesh with named sides, and its facets on the plane x = `kink` as `lines`."""
    sides = {"lines": lambda x: np.isclose(x[0], kink)}
    names = [("left", "right"), ("bottom", "top"), ("back", "front")]
    for axis, (grid, pair) in enumerate(zip(axes, names, strict=False)):
        for name, end in zip(pair, grid[[0, -1]], strict=True):
            sides[name] = lambda x, axis=axis, end=end: np.isclose(x[axis], end)
    return mesh_type.init_tensor(*axes).with_boundaries(sides, boundaries_only=False)


def two_materials():
    """A wall on [0, 2] x [0, 1]: steel for x < 1, insulation beyond."""
    with pygmsh.occ.Geometry() as geometry:
        steel = geometry.add_rectangle([0, 0, 0], 1, 1)
        insulation = geometry.add_rectangle([1, 0, 0], 1, 1)
        geometry.add_physical(steel, "steel")
        geometry.add_physical(insulation, "insulation")
        geometry.boolean_fragments(steel, insulation)
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=0.25)
    return mesh.with_boundaries({"interface": lambda x: np.isclose(x[0], 1)}, boundaries_only=False)


def bracket(order):
    """An angle of two 4 x 2 x 0.5 plates, each with a bolt hole: `upper_bolt` and `lower_bolt`."""
    with pygmsh.occ.Geometry() as geometry:
        plates = [geometry.add_box([0, 0, 0], size) for size in ([4, 2, 0.5], [0.5, 2, 4])]
        lower = geometry.add_cylinder([2.5, 1, -1], [0, 0, 2], 0.4)
        upper = geometry.add_cylinder([-1, 1, 2.5], [2, 0, 0], 0.4)
        geometry.boolean_difference(geometry.boolean_union(plates), [lower, upper])
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=0.8, order=order)

    def bolt(axis):
        return lambda x: (
            (np.hypot(x[2 - axis] - 2.5, x[1] - 1) < 0.41) & (abs(x[axis] - 0.25) < 0.24)
        )

    untagged = replace(mesh, _boundaries=None)
    return untagged.with_boundaries({"upper_bolt": bolt(0), "lower_bolt": bolt(2)})


def curved_plate():
    """A piece of a spherical shell with radii 1.7 and 2, within the unit cylinder: its `rim`."""
    with pygmsh.occ.Geometry() as geometry:
        shell = geometry.boolean_difference(*(geometry.add_ball([0, 0, 0], r) for r in (2, 1.7)))
        geometry.boolean_intersection([shell, geometry.add_cylinder([0, 0, 0], [0, 0, 3], 1)])
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=0.45, order=1)
    outer = mesh.boundary_facets()
    corners = mesh.p[:, mesh.facets[:, outer]]
    is_rim = (np.hypot(*corners[:2]) > 0.999).all(axis=0)
    is_rim &= np.ptp(np.linalg.norm(corners, axis=0), axis=0) > 1e-6
    return replace(mesh, _boundaries={"rim": outer[is_rim]})


def write(mesh, path):
    """Write a mesh of simplices with disjoint tags as a Gmsh file."""
    dim, cells, facets = mesh.dim(), mesh.dofs.element_dofs, mesh.facets
    if isinstance(mesh, skfem.MeshTri2):
        facets = np.vstack([facets, mesh.dofs.facet_dofs])
    if isinstance(mesh, skfem.MeshTet2):
        # Gmsh has the last two edges of a tetrahedron the other way round.
        cells = cells[[*range(8), 9, 8]]
        middles = dict(zip(map(frozenset, mesh.edges.T), mesh.dofs.edge_dofs[0], strict=True))
        sides = np.stack([facets, np.roll(facets, -1, axis=0)], axis=2)
        facets = np.vstack([facets, [[middles[frozenset(ends)] for ends in row] for row in sides]])
    types = {(1, 2): 1, (1, 3): 8, (2, 3): 2, (2, 6): 9, (3, 4): 4, (3, 10): 11}
    materials = mesh.subdomains or {"domain": np.arange(mesh.nelements)}
    groups = [(dim, name, cells[:, rows]) for name, rows in materials.items()]
    groups += [(dim - 1, name, facets[:, rows]) for name, rows in mesh.boundaries.items()]
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - dim)))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for index, (group_dim, name, nodes) in enumerate(groups):
        entity = gmsh.model.addDiscreteEntity(group_dim)
        if index == 0:
            gmsh.model.mesh.addNodes(dim, entity, np.arange(len(points)) + 1, points.ravel())
        kind = types[group_dim, len(nodes)]
        gmsh.model.mesh.addElementsByType(entity, kind, [], nodes.T.ravel() + 1)
        gmsh.model.addPhysicalGroup(group_dim, [entity], name=name)
    gmsh.model.mesh.reclassifyNodes()
    gmsh.write(str(path))
    gmsh.finalize()


def main(folder=Path(__file__).parent):
    grid = np.linspace
    meshes = {
        "perforated_rectangle": wrfm.geometry.perforated_rectangle(),
        "square_with_hole": wrfm.geometry.square_with_hole(),
        "rectangle": box(skfem.MeshTri, [grid(-1, 1, 5), grid(0, 1, 3)], kink=0),
        "box": box(
            skfem.MeshTet,
            [grid(0, 1, 3), grid(-np.pi / 2, np.pi / 2, 5), grid(0, 0.5, 2)],
            kink=0.5,
        ),
        "two_materials": two_materials(),
        "bracket": bracket(order=2),
        "faceted_bracket": bracket(order=1),
        "curved_plate": curved_plate(),
    }
    for name, mesh in meshes.items():
        write(mesh, folder / f"{name}.msh")


if __name__ == "__main__":
    main()
