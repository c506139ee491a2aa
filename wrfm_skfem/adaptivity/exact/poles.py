"""Where the poles of one patch in the plane lie."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs
from .branch_cuts import outer_angles
from .images import images_of
from .necks import Necks
from .parameters import NECKS, SIZING
from .surroundings import Surroundings


class PolePlaces(NamedTuple):
    """Each lies at one of the `points`, in a disc or slit outside the patch, and answers to one of
    the `sites`."""

    sites: Array
    points: Array
    radii: Array
    is_slit: Array
    digits: Array

    def where(self, is_kept: Array) -> "PolePlaces":
        return PolePlaces(*(own[is_kept] for own in self))


def poles_around(near: Surroundings, sources: list[int], degree: int) -> PolePlaces:
    """Return the poles in discs and at the sources of neighbours, their images, and those beside
    necks."""
    sites, chosen = near.sites, np.flatnonzero(~near.is_corner & near.is_near)
    numbers = near.numbers[chosen]
    # A source's singularity is known, so only what refinement has added counts there.
    digits = np.where(near.is_source[chosen], near.gains[chosen], near.digits[chosen])
    radii = np.where(near.is_source[chosen], near.gaps[chosen], sites.radii[numbers])
    own = PolePlaces(numbers, sites.points[numbers], radii, sites.is_slit[numbers], digits)
    parts = [own.where(~np.isin(numbers - sites.first_source, sources))]
    if len(near.mirrors):
        walls, outline = (arcs.mapped(near.placed) for arcs in (near.mirrors, near.arcs))
        parts += _images(near, own, walls, outline) + _beside_necks(near, walls, outline, degree)
    poles = PolePlaces(*map(np.concatenate, zip(*parts, strict=True)))
    # A pole inside would be a source that no row sees.
    return poles.where(poles.is_slit | ~near.arcs.encloses(poles.points))


def _images(near: Surroundings, poles: PolePlaces, walls: Arcs, outline: Arcs) -> list[PolePlaces]:
    if not len(poles.sites):
        return []
    centres, sizes = near.placed(poles.points), near.sites.sizes[poles.sites]
    owners, images, apart = images_of(centres, sizes, walls, outline, near.reach, near.slack)
    radii = np.where(sizes[owners] > 0, sizes[owners], apart)
    digits = poles.digits[owners] * SIZING.image * (1 - apart / near.reach)
    return [PolePlaces(poles.sites[owners], near.unplaced(images), radii, owners < 0, digits)]


def _beside_necks(near: Surroundings, walls: Arcs, outline: Arcs, degree: int) -> list[PolePlaces]:
    sites = near.sites
    chosen = np.flatnonzero(sites.is_pronounced[near.numbers] & (near.digits > 0))
    numbers = near.numbers[chosen]
    centres, radii = near.placed(sites.points[numbers]), np.abs(sites.radii[numbers])
    necks = Necks.of(walls, centres, radii, near.radius, near.slack)
    # The smooth family shows an image the better, the further away it is.
    digits = near.digits[chosen]
    digits[necks.owners] -= NECKS.by_smooth * degree * np.log10(1 + necks.lengths / near.radius)
    necks = necks[digits[necks.owners] > 0]
    necks = necks[np.array([*map(sites.is_strong, numbers[necks.owners].tolist())], bool)]
    if not len(necks.owners):
        return []
    feet = near.placed(near.feet[chosen[necks.owners]])
    bisectors = outer_angles(outline, centres[necks.owners], feet, near.slack)[1]
    backward = np.where(radii[necks.owners] > 0, -necks.directions, bisectors)
    owners, poles, radii = necks.poles(outline, backward, near.radius)
    digits = NECKS.digits * digits[owners]
    return [PolePlaces(numbers[owners], near.unplaced(poles), radii, owners < 0, digits)]
