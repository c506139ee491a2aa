"""Building a pygmsh shape again from the arguments that it remembers."""

from typing import Any

_PRIMITIVES = {
    "Rectangle": ("x0", "a", "b", "corner_radius"),
    "Disk": ("x0", "radius0", "radius1"),
    "Box": ("x0", "extents"),
    "Ball": ("center", "radius"),
    "Cylinder": ("x0", "axis", "radius", "angle"),
    "Cone": ("center", "axis", "radius0", "radius1"),
    "Torus": ("center", "radius0", "radius1", "alpha"),
    "Wedge": ("x0", "extents", "top_extent"),
}
_SPLINES = {"Spline": "addSpline", "BSpline": "addBSpline", "Bezier": "addBezier"}
_ARCS = {"Line": "addLine", "CircleArc": "addCircleArc"}


def rebuild(occ: Any, shape: Any) -> int | None:
    """Add the shape to the current model. Results of operations remember nothing: None."""
    kind = type(shape).__name__
    if kind in _PRIMITIVES:
        return type(shape)(*(getattr(shape, name) for name in _PRIMITIVES[kind]))._id
    if kind == "Polygon":
        return rebuild(occ, shape.surface)
    if kind != "PlaneSurface":
        return _curve(occ, shape, {})
    points: dict[int, int] = {}
    loops = [
        [_curve(occ, curve, points) for curve in loop.curves]
        for loop in (shape.curve_loop, *shape.holes)
    ]
    if any(None in loop for loop in loops):
        return None
    return occ.addPlaneSurface([occ.addCurveLoop(loop) for loop in loops])


def _curve(occ: Any, curve: Any, points: dict[int, int]) -> int | None:
    def point(original: Any) -> int:
        if original._id not in points:
            points[original._id] = occ.addPoint(*[*original.x, 0.0][:3])
        return points[original._id]

    kind = type(curve).__name__
    if kind == "Point":
        return point(curve)
    if kind in _ARCS:
        return getattr(occ, _ARCS[kind])(*map(point, curve.points))
    if kind in _SPLINES:
        return getattr(occ, _SPLINES[kind])(list(map(point, curve.points)))
    return None
