"""The tuned numbers of the cuts and degrees in a solid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MemberParameters:
    """The first cuts.

    Attributes:
        most_parts: They give no more parts than this.
        least_angle: Members meet where the material fills more than this angle.
        margin: The parts around a hole reach this many radii beyond its wall.
        near_centre: A cut within this share of the radius passes through its centre.
    """

    most_parts: int = 100
    least_angle: float = 4.4
    margin: float = 1.5
    near_centre: float = 0.3


@dataclass(frozen=True)
class LayerParameters:
    """The shape of the layers around singular edges. A depth is measured from the edge.

    Attributes:
        on_side: An edge within this share of the thickness from a side counts as lying on it.
        reflex: Beyond this angle, a ring would curl around its edge.
        leeway: A part may reach this many times further than the depth that was asked for.
        outer_sag: Along a layer, a curve strays from a straight line by at most this many depths,
        core_sag: and along the part that holds it by this many. Beyond that, features spend their
            degrees on following it.
        least_peel: A tube is cut out only if this share of the patch remains around it.
        vertex_snap: A cut across a curve moves by up to this share of it, to meet a vertex.
    """

    on_side: float = 0.05
    reflex: float = 3.5
    leeway: float = 1.45
    outer_sag: float = 1.5
    core_sag: float = 0.8
    least_peel: float = 0.3
    vertex_snap: float = 0.35


@dataclass(frozen=True)
class EdgeParameters:
    """How deep the layers go, and with which degrees. Pairs are for edges along an axis, and for
    all others. A core is a part that holds an edge, and a ring is one around it.

    Attributes:
        fast_fall: A residual that falls faster than this shows no singularity.
        slow_fall: One that falls less than this is put down to the edges.
        futile_fall: One that falls less than this gains nothing by degrees.
        lag: A subdomain that is not marked may reach this many depths from the edge.
        ratios: No layer is thinner than this share of the one around it.
        least_shares, largest_shares: One round leaves between these shares of a core's depth.
        core_degree: The lowest degree of a core or a ring. One less doubles the error.
        core_slack: Cores aim this many times higher, since part of their error goes to the rings.
        ring_error: The error of a ring at degree 0, as a multiple of the uncut one.
        ring_rate: It falls by this factor per degree.
        highest_cores: Beyond these degrees cuts are cheaper,
        highest_rings: and beyond these in a ring that is a box, or is none.
        shortfall: A degree is rounded down from up to this fraction.
        rough_side: A cut in two spares the axes whose roughness times width is below this share.
        halving_gain: The halves need this many degrees less than the whole would.
    """

    fast_fall: float = 0.18
    slow_fall: float = 0.4
    futile_fall: float = 0.47
    lag: float = 2.5
    ratios: tuple[float, float] = (0.16, 0.24)
    least_shares: tuple[float, float] = (0.03, 0.15)
    largest_shares: tuple[float, float] = (0.3, 0.4)
    core_degree: int = 5
    core_slack: float = 1.7
    ring_error: float = 100.0
    ring_rate: float = 0.33
    highest_cores: tuple[int, int] = (7, 6)
    highest_rings: tuple[int, int] = (9, 8)
    shortfall: float = 0.2
    rough_side: float = 0.35
    halving_gain: int = 3


MEMBERS, LAYERS, EDGES = MemberParameters(), LayerParameters(), EdgeParameters()
