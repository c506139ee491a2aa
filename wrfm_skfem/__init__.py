"""The weak random feature method for scikit-fem problems."""

from . import geometry
from .classic.strong import Strong
from .classic.ultraweak import Ultraweak
from .dispatch import eigensolve, solve
from .domain.curving import curved
from .errors import MeshError, WRFMError, WRFMWarning
from .fem.eigen import eigensolve_fem
from .fem.solve import solve_fem
from .io.meshes import from_meshio, load_mesh
from .io.views import export, plot, to_pyvista
from .problem.equations import dn
from .problem.holds import Constraint, Floating, Interface, Normal, Periodic, Support
from .problem.problem import Problem
from .problem.terms import PointSource, ResidualForm, on
from .solution.compare import compare
from .solution.importing import from_fem
from .solution.loading import load
from .solution.report import Report
from .solution.solution import Solution
from .solvers.weak import Weak

__all__ = [
    "compare",
    "load",
    "Report",
    "Solution",
    "MeshError",
    "PointSource",
    "Problem",
    "ResidualForm",
    "on",
    "Normal",
    "Floating",
    "Support",
    "Constraint",
    "Periodic",
    "Interface",
    "dn",
    "WRFMError",
    "WRFMWarning",
    "from_fem",
    "curved",
    "from_meshio",
    "geometry",
    "load_mesh",
    "export",
    "plot",
    "to_pyvista",
    "eigensolve",
    "eigensolve_fem",
    "solve",
    "solve_fem",
    "Strong",
    "Ultraweak",
    "Weak",
]
