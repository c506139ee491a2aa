"""The tuned numbers of exact features."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizing:
    """How many features a family gets for a number of digits.

    Attributes:
        least_degree: The smooth family's degree before any digit.
        degree_per_digit: What each digit adds to it, on a round subdomain.
        degree_per_hole: The same, times the root of the number of holes, whose fields meet there.
        oblong: The degree grows as this power of the aspect ratio.
        wave_margin: Plane waves converge over this many times (digits² k r)^(1/3) beyond k r.
        order_per_digit: The order of the poles in a hole.
        exponent_per_digit: How far each digit raises the highest exponent at a corner.
        wide_angle: Polynomials converge slowly toward a re-entrant corner, so each half turn beyond
            a straight side raises the exponents by this share more.
        fillers_per_digit: Random exponents, where the true ones are not all known.
        ripple: Scales the error beside the vertices of a faceted curve that have no features.
        shift: Scales the error that they cause everywhere.
        reach: Singular points within this share of a subdomain's radius lend it their features.
        crowding: The share of those features that count as smooth ones in the density of rules.
        image: The share of a hole's digits that its image in a straight wall gets.
        least_mirror: A wall mirrors only what is nearer than this share of its length.
    """

    least_degree: float = 4.0
    degree_per_digit: float = 2.1
    degree_per_hole: float = 0.35
    oblong: float = 0.3
    wave_margin: float = 1.8
    order_per_digit: float = 1.0
    exponent_per_digit: float = 0.85
    wide_angle: float = 1.0
    fillers_per_digit: float = 1.0
    ripple: float = 0.3
    shift: float = 1.0
    reach: float = 0.4
    crowding: float = 0.7
    image: float = 0.8
    least_mirror: float = 0.7


@dataclass(frozen=True)
class Limits:
    """When a subdomain is split, and when it takes plain features.

    Attributes:
        most_columns: Per component, beyond those of plane waves. Cost grows with their cube.
        own_columns: The most of those for the singular points inside, since others lend theirs.
        highest_degree: Beyond this, exponentials are dependent to rounding.
        longest_wave: The most radians of a wave along the radius.
        fastest_decay: The most e-foldings of a reaction along the radius.
        thin_layers: With more than these a subdomain is not split, but plain.
        oblong: A subdomain of a higher aspect ratio is split.
        rounder: That goes on only while it lowers the ratio by this factor.
        thin: A box of a higher ratio is plain, whose degrees differ by axis.
        thin_strip: The same for any other shape, and for a part that a cut has left.
        slender: All are plain in a body of a higher ratio, which needs exact balance. The second
            ratio is for a shape in the plane other than boxes, where plain features are dear.
        sharp_notch: A subdomain is split at the tip of a notch of a smaller angle, in radians.
        deep_inlet: It is split at the end of a slot that is deeper than so many widths.
        floating_contrast: All are plain too where a part that is so much stiffer is not held.
        many_cells: On more cells than these, fitting a load costs as much as a plain round.
        most_blocked: The splits in a row that may be spent on room for branch cuts.
        most_stalls: The splits in a row that may be spent on an error that does not fall.
        rounding: None are spent on an error below this, where exact features cancel too much.
    """

    most_columns: int = 260
    own_columns: int = 156
    highest_degree: int = 40
    longest_wave: float = 130.0
    fastest_decay: float = 6.0
    thin_layers: float = 15.0
    oblong: float = 6.0
    rounder: float = 0.8
    thin: float = 40.0
    thin_strip: float = 200.0
    slender: tuple[float, float] = (14.0, 120.0)
    sharp_notch: float = 0.9
    deep_inlet: float = 1.0
    floating_contrast: float = 1e4
    many_cells: int = 5000
    most_blocked: int = 8
    most_stalls: int = 3
    rounding: float = 1e-10


@dataclass(frozen=True)
class VaryingSizing:
    """The features where coefficients vary, and polynomials of all kinds are the smooth family.

    Attributes:
        least_degree: Their lowest degree.
        degree_share: They need this share of the degree that harmonic ones would.
        conductivity_share: They follow the conductivity to this share of the tolerance.
        usual_degree: The tolerance alone asks for no more than this.
        highest_degree: Their number grows with its square, so beyond this a split is cheaper.
        hopeless_degree: If the conductivity asks for more, plain features serve, which grade.
        steepest: So they do if it changes by more e-foldings per radius, and makes layers.
        least_order: A corner's powers times polynomials reach this exponent before any digit,
        order_per_digit: and each digit raises it by this.
        weak_lag: At the vertices of a faceted curve it is less by this, for each tenfold by which
            the subdomain exceeds a facet.
        pole_order: The degree beside a hole's logarithm, as a share of its poles' order.
        highest_order: Neither exceeds this, since the products grow with its cube.
        reach: With their lower degrees, subdomains borrow singular features from this share of
            their radius.
        most_columns: A subdomain with more is split.
        hopeless_error: After a round with a larger error, as behind a thin neck, they give up,
        hopeless_fall: unless the residual fell by this factor between the levels.
        most_stalls: As in `Limits`. Rounds are dear here, and plain features not far behind.
    """

    least_degree: int = 7
    degree_share: float = 0.85
    conductivity_share: float = 0.03
    usual_degree: int = 17
    highest_degree: int = 20
    hopeless_degree: int = 60
    steepest: float = 6.0
    least_order: float = 1.3
    order_per_digit: float = 0.7
    weak_lag: float = 1.5
    pole_order: float = 0.8
    highest_order: float = 7.0
    reach: float = 0.8
    most_columns: int = 600
    hopeless_error: float = 0.1
    hopeless_fall: float = 0.7
    most_stalls: int = 1


@dataclass(frozen=True)
class NeckPoles:
    """Where a neck is, and the poles beside it.

    Attributes:
        at_corner: A wall makes a neck with a corner within this share of a subdomain's radius,
        at_hole: and with a hole within this share of the hole's.
        exponent: That takes a corner with an exponent below this.
        facing: The way to the wall meets its normal with at least this cosine.
        foci: Two circles at a distance t mirror each other toward points at about
            √(t (t + foci × radius)) from the neck, where the first poles lie.
        ratio: Each further pole is this many times as far,
        farthest: up to this share of the subdomain's radius.
        clearance: A pole keeps this share of that distance from the subdomain,
        spacing: and this share of its own distance from other poles.
        digits: It gets this share of the digits that its site needs beyond the smooth ones,
        by_smooth: which are this many per degree and tenfold of the distance from the centre.
    """

    at_corner: float = 0.6
    at_hole: float = 0.35
    exponent: float = 0.9
    facing: float = 0.6
    foci: float = 1.4
    ratio: float = 2.0
    farthest: float = 1.1
    clearance: float = 0.4
    spacing: float = 0.4
    digits: float = 0.5
    by_smooth: float = 1.0


@dataclass(frozen=True)
class Enrichment:
    """How many digits a round adds.

    Attributes:
        margin: Digits beyond those that the estimate lacks. Another round costs more than they do.
        longest_step: The most digits in one round.
        poor_yield: An error that falls by less than this share of the digits added has stalled.
        dormant_share: It has not, if vertices without features hold this share of the residual.
        near_hole: The residual within so many radii of a hole's centre counts against its poles.
    """

    margin: float = 0.5
    longest_step: float = 3.0
    poor_yield: float = 0.3
    dormant_share: float = 0.2
    near_hole: float = 1.8


@dataclass(frozen=True)
class SolvingPolynomials:
    """Where polynomials that solve the equation take the place of plain features.

    Attributes:
        least_degree: From this degree on they are so much fewer as to be faster.
        degree_per_digit: What each digit adds to their degree.
        highest_degree: By the number of axes.
        overshoot: A degree that is wanted this far above the highest gets the highest.
        cube: The cube that is cut out around a source reaches this share of the way to the faces.
        on_face: A source that is nearer than this share of the width lies on a face.
    """

    least_degree: int = 8
    degree_per_digit: float = 2.5
    highest_degree: tuple[int, int, int] = (30, 24, 15)
    overshoot: int = 3
    cube: float = 0.53
    on_face: float = 1e-6


@dataclass(frozen=True)
class SolidSizing:
    """The families of a subdomain in 3D. All follow the degree p of the smooth one.

    Attributes:
        least_degree: p before any digit.
        degree_per_digit: What each digit adds to it.
        first_digits: The first round aims at no more, since each digit triples its cost.
        highest_degree: Beyond this the powers are dependent to rounding.
        flatness: The degree across a rod, or along a short edge, falls by this power of its share
            of the width.
        along_edge: The degree along an edge that spans the subdomain, as a share of p.
        exponent: The highest exponent at an edge, as a share of p.
        pole_order: The order of the poles in a bore, as a share of p.
        image: The share of that order which the bore's image in a flat wall gets.
        pole_spacing: The poles lie this many radii apart, divided by p,
        overhang: up to this many radii beyond the bore's ends,
        clearance: and at least this many from the subdomain.
        vertex_levels: The number of poles on each line toward a vertex, as a share of p.
        vertex_start: The first lies this share of the subdomain's radius away,
        vertex_ratio: and each next one this share of the last one's distance.
        vertex_order: Their order, as a share of p.
        vertex_exponent: Behind an edge, its powers below this one join them.
        reach: Edges and bores within this share of a subdomain's radius lend it their features.
        most_columns: Cost grows with their square.
        oblong: A subdomain that is so many times as long as it is wide is split.
        most_blocked: The splits in a row that may be spent before any subdomain is made.
        most_faces: Each face needs a row, so on more than these plain features are cheaper.
        held_facets: Facets that meet at an angle θ leave about this times θ³ of error under
            Dirichlet data,
        free_facets: and this times θ² under a flux. Plain features serve a tighter tolerance.
    """

    least_degree: float = 2.0
    degree_per_digit: float = 2.1
    first_digits: float = 3.5
    highest_degree: int = 20
    flatness: float = 0.35
    along_edge: float = 0.6
    exponent: float = 0.3
    pole_order: float = 0.4
    image: float = 0.8
    pole_spacing: float = 9.0
    overhang: float = 1.1
    clearance: float = 0.5
    vertex_levels: float = 0.4
    vertex_start: float = 0.6
    vertex_ratio: float = 0.33
    vertex_order: float = 0.1
    vertex_exponent: float = 1.5
    reach: float = 0.4
    most_columns: int = 500
    oblong: float = 3.5
    most_blocked: int = 12
    most_faces: int = 20_000
    held_facets: float = 0.005
    free_facets: float = 0.02


@dataclass(frozen=True)
class PlateSizing:
    """The features of a thin plate.

    Attributes:
        least_degree: The polynomials' degree before any digit.
        degree_per_digit: What each digit adds to it.
        exponent_per_digit: How far each digit raises the highest exponent at a corner.
        lowest_exponent: No row tells a lower power from one of infinite energy.
        lowest_free_exponent: Between two free edges a lower one has no clear twisting moment.
        clearance: A point load lies at least this share of the radius from the edges.
        least_fall: Rounds cost so little that they go on while the error falls by this factor.
        most_corners: With more than these, plain features are cheaper.
        most_columns: So they are with more than these.
    """

    least_degree: float = 4.0
    degree_per_digit: float = 2.2
    exponent_per_digit: float = 0.9
    lowest_exponent: float = 1.08
    lowest_free_exponent: float = 2.2
    clearance: float = 0.1
    least_fall: float = 0.6
    most_corners: int = 12
    most_columns: int = 900


SOLID, PLATES, NECKS, VARYING = SolidSizing(), PlateSizing(), NeckPoles(), VaryingSizing()
SIZING, LIMITS, ENRICHMENT, POLYNOMIALS = Sizing(), Limits(), Enrichment(), SolvingPolynomials()
