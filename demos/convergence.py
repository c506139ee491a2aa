"""Error against unknowns, for random features beside finite elements."""

import wrfm_skfem as wrfm
from demos import figures

WEAK = "weak random features"
PLAIN = "the same with exact=False"
ADAPTIVE = "adaptive quartic elements"
UNIFORM = "uniform quadratic elements"


def study(problem, truth, tolerances, refinements):
    """Return the last weak solution, and for each solver its (unknowns, relative L2 error)."""
    solutions = {
        WEAK: [wrfm.solve(problem, tol=tol) for tol in tolerances],
        PLAIN: [wrfm.solve(problem, tol=tol, method=wrfm.Weak(exact=False)) for tol in tolerances],
        ADAPTIVE: [wrfm.solve_fem(problem, degree=4, tol=tol) for tol in tolerances],
        UNIFORM: [wrfm.solve_fem(problem, degree=2, refine=n) for n in refinements],
    }
    curves = {
        name: [(u.report.unknowns, wrfm.compare(u, truth).l2) for u in series]
        for name, series in solutions.items()
    }
    for name, curve in curves.items():
        print(f"{name}\n  unknowns  relative L2 error")
        for unknowns, error in curve:
            print(f"  {unknowns:8}  {error:.1e}")
    return solutions[WEAK][-1], curves


def draw(u, curves, path, **style):
    figure, (left, right) = figures.panels(1, 2, (10, 4.2))
    grid = wrfm.to_pyvista(u=u)
    title = f"The solution, on {u.report.subdomains} subdomain(s)"
    figures.draw_field(left, grid, grid["u"], title, **style)
    figures.draw_subdomains(left, u)
    for (name, curve), marker in zip(curves.items(), "oDs^", strict=True):
        right.loglog(*zip(*curve, strict=True), marker=marker, label=name)
    right.set(xlabel="unknowns", ylabel="relative L2 error", title="Error against unknowns")
    right.grid(alpha=0.3)
    right.legend()
    figures.save(figure, path)
