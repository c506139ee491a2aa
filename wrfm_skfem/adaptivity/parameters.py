"""The tuned numbers of the estimator and of refinement."""

from dataclasses import dataclass

# By the number of axes: the degree beyond which cuts are cheaper.
HIGHEST_DEGREE = (0, 16, 16, 12)


@dataclass(frozen=True)
class EstimatorParameters:
    """How the estimate weighs what it sees.

    Attributes:
        caution: The estimate is raised by this factor, so that it errs on the high side.
        slowest_fall: A residual that falls less than this from the coarse to the fine level
            counts as falling by this.
        fall_per_order: Beyond second order the error falls faster than the residual, by this
            factor for every two orders.
        exact_alignment: With exact features, the error is at least this share of the residual
            times its influence. On random polygons it was 0.1 to 1.5 times that product.
        least_alignment: In 2D, a bent body errs along the solution by at least this share of what
            it would if all residuals pushed the same way. Measured shares lie from 0.02 to 0.25.
        solid_alignment: The same in 3D, for a dual residual that falls too. Measured shares lie
            from 0.03 to 0.55.
        dual_falls: That residual falls no faster than these: for the gap, and for the solution.
            A smooth solution may have a dual one that is singular at the edges.
        lone_alignment: The share for one subdomain alone, which no others even out: in 2D and
            in 3D. Those of several add by their squares. The largest measured were 0.25 and 0.4.
        neighbour_blame: Neighbours take part of the indicator of a subdomain's rows, with this
            weight.
        spread: A misjudged flux in one place shifts the solution everywhere, by this share of
            its drop.
        largest_defect: Fine layers lower a conduction by at most this factor.
        rounding: No estimate is lower: features lose this much to rounding.
        load_rounding: The loads are known to this share of their size.
        feature_rounding: So are the features' integrals.
        lone_mode: Below this singular value, one mode takes all the rounding.
        scatter: Its size then scatters by this factor.
        faint_field: A field this small beside the others, in energy, is measured against them.
        faint_pressure: The same for a pressure, which is known only as well as the stresses
            that it balances.
        tiny_width: A pressure has no L2 norm if a part of it lies in subdomains below this share
            of the domain.
        tiny_part: That part, of its squared norm.
        near_width: It then counts less in subdomains below this share of the domain.
        singular_fall: A subdomain whose residual falls less than this holds a singularity.
        telling_estimate: Above this estimate a solution is too rough to calibrate with.
        telling_fall: The singular subdomains' indicators must also have fallen by this factor.
        largest_calibration: The most by which calibration raises an indicator.
    """

    caution: float = 1.5
    slowest_fall: float = 0.96
    fall_per_order: float = 0.8
    exact_alignment: float = 0.8
    least_alignment: float = 0.06
    solid_alignment: float = 0.3
    dual_falls: tuple[float, float] = (0.45, 0.3)
    lone_alignment: tuple[float, float] = (0.15, 0.33)
    neighbour_blame: float = 0.2
    spread: float = 0.1
    largest_defect: float = 10.0
    rounding: float = 2e-15
    load_rounding: float = 4e-14
    feature_rounding: float = 1.5e-16
    lone_mode: float = 1e-4
    scatter: float = 8.0
    faint_field: float = 1e-3
    faint_pressure: float = 0.2
    tiny_width: float = 2e-3
    tiny_part: float = 0.05
    near_width: float = 0.05
    singular_fall: float = 0.55
    telling_estimate: float = 0.03
    telling_fall: float = 0.7
    largest_calibration: float = 30.0


@dataclass(frozen=True)
class MarkingParameters:
    """Which subdomains a round refines.

    Attributes:
        aim: A round aims at this share of the tolerance.
        longest_stride: But at no less than this share of the estimate.
        least_room: Subdomains too narrow to cut leave the others this share of the tolerance.
        margin: An indicator is marked once it exceeds its aim by this factor.
        patience: Subdomains whose errors sum to less than this share wait for the others.
        few: Up to this many subdomains, a round costs little.
        solid_strides: The longest and the shortest stride where a solid has singular edges. A first
            guess at their errors is too rough to spend the budget on, and a miss costs a round.
        growths: There, a subdomain's unknowns grow as this power of its gain: away from the edges,
            on one along an axis, and on any other.
    """

    aim: float = 0.6
    longest_stride: float = 1e-5
    least_room: float = 0.25
    margin: float = 1.3
    patience: float = 0.02
    few: int = 8
    solid_strides: tuple[float, float] = (0.04, 0.4)
    growths: tuple[float, float, float] = (0.3, 0.4, 0.55)


@dataclass(frozen=True)
class RefinementParameters:
    """What becomes of a marked subdomain. A rate is the factor by which the solution's
    expansion falls per degree, and a wave number is in the subdomain's frame.

    Attributes:
        smooth_rate: Up to this rate the solution is smooth.
        fair_rate: Up to this rate a higher degree still pays, where no corner is near.
        poor_rate: Beyond this rate the halves start again from the usual degree.
        fast_rate: With three axes a high degree is so dear that only this rate pays for it.
        jump_rate: Beyond this rate, data may jump at a corner of the subdomain.
        rates: A measured rate is held between these.
        singular_rate: At a singular point, degrees gain as if the rate were at most this.
        rough_axis: An axis is cut if it is at least this rough, beside the roughest.
        flat_axis: A wave leaves an axis alone that is less rough than this.
        unmoved_fall: A residual that falls less than this may belong to a layer.
        layer_margin: A layer is cut off this many widths beyond where it falls to the tolerance.
        unresolved_wave: Above this wave number per degree, the operator's waves set the size.
        strong_wave: Above this one they explain a slow rate.
        weak_wave: Above this one they spread the error over a box.
        most_wave_parts: A budget cannot pay for more parts at once.
        least_ripple: From this wave number on, a solution oscillates.
        ripple_offset: Its rough part then sits within this share of the width of the middle.
        ripple_wave: The share of that wave number which the degree must resolve.
        ripple_margin: Ripples are resolved this many times better than they must be.
        unresolved_error: The relative error of a wave that is not resolved at all.
        smooth_overshoot: A smooth solution takes the highest degree even if it asks for this
            many more.
        longest_rise: Any other rises by at most this many degrees.
        least_lag: An axis keeps a degree of its own if it needs this many less than the others.
        rough_degrees: With three axes, it stops at this share of the highest degree.
        halving_step: Halves of a smooth solution differ by at most this many degrees.
        halving_gain: Halves of a fairly smooth one need this many times fewer degrees.
        corner_reach: A corner is the singular point if the rough part sits within this share
            of the width: for a fair rate, for a worse one, and with three axes, where the rough
            part leans less.
        jump_reach: The same for a corner of the subdomain: with two axes, and with three.
    """

    smooth_rate: float = 0.42
    fair_rate: float = 0.62
    poor_rate: float = 0.75
    fast_rate: float = 0.3
    jump_rate: float = 0.58
    rates: tuple[float, float] = (0.05, 0.97)
    singular_rate: float = 0.741
    rough_axis: float = 0.12
    flat_axis: float = 1e-4
    unmoved_fall: float = 0.7
    layer_margin: float = 2.0
    unresolved_wave: float = 0.45
    strong_wave: float = 0.3
    weak_wave: float = 0.2
    most_wave_parts: int = 400
    least_ripple: float = 5.0
    ripple_offset: float = 0.17
    ripple_wave: float = 0.85
    ripple_margin: float = 3.0
    unresolved_error: float = 0.3
    smooth_overshoot: int = 3
    longest_rise: int = 5
    least_lag: int = 3
    rough_degrees: float = 2 / 3
    halving_step: int = 3
    halving_gain: float = 1.6
    corner_reach: tuple[float, float, float] = (0.3, 0.42, 0.47)
    jump_reach: tuple[float, float] = (0.19, 0.41)


@dataclass(frozen=True)
class GradingParameters:
    """Where cuts go, and how they close in on a singular point.

    Attributes:
        ratio: Toward a singular point, each cut leaves this share of the width.
        narrowest: No patch gets narrower than this share of the domain.
        at_end: A rough part within this share of the width of an end gets a graded cut.
        on_end: A singular point within this share of an end counts as lying on it.
        snap: A cut moves by up to this share of the width, to pass through a corner.
        inner_layer: A layer is cut again at this share of its depth.
        deepest_layers: The largest share of the width that is cut off as a layer: of any patch, and
            of a box. The first gains more from a cut through its corners.
        long_side: Around a point, sides below this share of the longest wait for it.
        narrow_side: Sides below this share are graded too, though they look smooth.
        powers: The error goes as the width to a power between these.
        most_levels: The most steps toward a known singular point in one round.
        cautious_levels: The same for a point that may turn out to be smooth, or with three axes.
        ring_error: Beside a graded cut, the error is this multiple of the uncut one,
        ring_degree: at this degree,
        ring_rate: times this rate per degree.
        ring_rise: Rings exceed the usual degree by at most this: with two axes, and with three.
        inherited_rise: In the plane they keep their parent's degree up to this much above it,
        drop_per_level: less this much for each graded cut.
    """

    ratio: float = 0.25
    narrowest: float = 1e-11
    at_end: float = 0.12
    on_end: float = 0.08
    snap: float = 0.15
    inner_layer: float = 0.3
    deepest_layers: tuple[float, float] = (1 / 3, 1 / 2)
    long_side: float = 0.3
    narrow_side: float = 0.6
    powers: tuple[float, float] = (1.0, 3.0)
    most_levels: int = 4
    cautious_levels: int = 2
    ring_error: float = 15.0
    ring_degree: int = 9
    ring_rate: float = 0.33
    ring_rise: tuple[int, int] = (4, 2)
    inherited_rise: int = 2
    drop_per_level: float = 1.5


@dataclass(frozen=True)
class SlenderParameters:
    """The degrees of a piece of a beam or a plate.

    Attributes:
        aspect: It is at least this many times as long as the body is thick.
        least_along: The coarser level needs four degrees to bend under a load,
        least_across: and two to contract sideways. In 3D it gets one more, to shear.
        lag: Beyond that, the degree across stays this far behind the one along.
        layer: A box below this share of the thickness is a layer, whose degrees differ by one.
        end_fall: In 3D, a residual that falls less than this is put down to the ends.
        end_depth: These are cut off this many thicknesses deep,
        lean: where the rough part sits this share of the length off the middle.
    """

    aspect: float = 4.0
    least_along: int = 6
    least_across: int = 4
    lag: int = 3
    layer: float = 0.5
    end_fall: float = 0.25
    end_depth: float = 1.5
    lean: float = 0.1


ESTIMATOR, MARKING = EstimatorParameters(), MarkingParameters()
REFINEMENT, GRADING, SLENDER = RefinementParameters(), GradingParameters(), SlenderParameters()
