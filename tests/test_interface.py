"""The public interface, which later releases keep. Add to these tables, and change nothing."""

import inspect
import re
import subprocess
import sys
from collections import Counter
from importlib.resources import files
from operator import attrgetter
from pathlib import Path

import pytest
import skfem
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm

VIEW = "reference=None, gradient=False, subdomains=False, estimate=False, subdivisions=None"
SIGNATURES = {
    "Problem": "mesh, *terms, dirichlet=None, components=None, mass=None, initial=None, time=None",
    "Problem.from_equations": "mesh, equations, unknowns, dirichlet=None, boundary=None",
    "on": "form, *, cells=None, facets=None, **parameters",
    "PointSource": "x, strength=1.0",
    "Normal": "value=0.0",
    "Floating": "flux=0.0",
    "Support": "where, value=0.0, *, radius=None",
    "Constraint": "term, value=0.0",
    "Periodic": "source, target, *, factor=1.0, offset=0.0",
    "Interface": "facets, *, conductance=None, jump=None, cells=None",
    "dn": "expression",
    "solve": "problem, *, tol=None, method='weak', subdomains=None, features=None, tests=None, "
    "activation='sin', seed=0, executor=None, progress=None, guess=None",
    "solve_fem": "problem, *, degree=None, refine=None, tol=None, guess=None",
    "eigensolve": "problem, count=6, *, near=None, tol=None, method='weak', seed=0, "
    "executor=None, progress=None",
    "eigensolve_fem": "problem, count=6, *, near=None, degree=None, refine=None, tol=None",
    "Weak": "*, max_unknowns=None, max_seconds=120.0, exact=True",
    "Ultraweak": "*, boundary='collocation', points=None, feature_range=None, window=0.0001",
    "Strong": "*, partition_of_unity='a', points=None, feature_range=None",
    "Solution.__call__": "self, x, t=None",
    "Solution.grad": "self, x, t=None",
    "Solution.integrate": "self, functional, *, cells=None, facets=None, t=None, **parameters",
    "Solution.project": "self, basis, *, t=None, components=None",
    "Solution.derive": "self, function",
    "Solution.reaction": "self, where, *, t=None",
    "from_fem": "basis, x",
    "curved": "mesh, *, angle=40.0",
    "Solution.save": "self, path",
    "load": "path, *, problem=None",
    "compare": "u, reference, *, t=None, components=None",
    "export": f"path, /, *unnamed, t=None, times=None, {VIEW}, **fields",
    "to_pyvista": f"*unnamed, t=None, {VIEW}, **fields",
    "plot": "*unnamed, path=None, t=None, reference=None, component=None, cut=None, warp=False, "
    "**fields",
    "load_mesh": "path",
    "from_meshio": "m",
    "geometry.perforated_rectangle": "*, bounds=((-2.0, 1.0), (0.0, 1.0)), holes=..., lines=None, "
    "mesh_size=None, hole_segments=16",
    "geometry.square_with_hole": "*, bounds=((0.0, 1.0), (0.0, 1.0)), hole=None, lines=None, "
    "mesh_size=None",
    "geometry.from_pygmsh": "geometry, *, mesh_size=None, order=None",
}
OTHER_NAMES = {"Report", "ResidualForm", "WRFMError", "MeshError", "WRFMWarning"}
ATTRIBUTES = {
    "problem": "from_equations mesh time",
    "solution": "derive grad integrate mesh project reaction report save time",
    "report": "converged estimated_error history message method newton_steps seconds seed slabs "
    "subdomains tol total_seconds unknowns",
    "comparison": "h1 l2 linf",
    "derived": "mesh save shape time",
    "modes": "count estimated_errors index report values",
}
METHODS = {"derived.__call__": "x, t=None", "derived.save": "path, *, t=None"}


@pytest.fixture(scope="module")
def objects():
    problem = wrfm.Problem(skfem.MeshTri(), laplace, unit_load, dirichlet=0.0)
    u = wrfm.solve(problem, subdomains=2, features=20)
    comparison = wrfm.compare(u, lambda x: 1.0)
    modes = wrfm.eigensolve_fem(wrfm.Problem(skfem.MeshLine(), laplace, mass=mass), 1, degree=4)
    results = {"comparison": comparison, "derived": u.derive(lambda w: w.u), "modes": modes}
    return {"problem": problem, "solution": u, "report": u.report, **results}


def assert_signature(function, arguments):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    pattern = re.escape(f"({arguments})").replace(re.escape("..."), ".*")
    assert re.fullmatch(pattern, str(inspect.Signature(bare)))


def test_the_names():
    assert set(wrfm.__all__) == {name.partition(".")[0] for name in SIGNATURES} | OTHER_NAMES
    assert {f"geometry.{name}" for name in wrfm.geometry.__all__} <= set(SIGNATURES)
    visible = {name for name, value in vars(wrfm).items() if not inspect.ismodule(value)}
    assert {name for name in visible if not name.startswith("_")} <= set(wrfm.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_signatures(name):
    assert_signature(attrgetter(name)(wrfm), SIGNATURES[name])


@pytest.mark.parametrize("name", METHODS)
def test_the_signatures_of_results(name, objects):
    owner, method = name.split(".")
    assert_signature(getattr(objects[owner], method), METHODS[name])


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_the_attributes(name, objects):
    assert [a for a in dir(objects[name]) if not a.startswith("_")] == ATTRIBUTES[name].split()


@pytest.mark.parametrize("name", sorted({*wrfm.__all__, *SIGNATURES}))
def test_each_name_has_a_docstring_and_a_place_in_the_reference(name):
    docstring = attrgetter(name)(wrfm).__doc__
    # A dataclass without one gets its signature as a docstring.
    assert docstring and not docstring.startswith(f"{name}(")
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    assert f"::: wrfm_skfem.{name.partition('.')[0]}\n" in page


def test_each_repr_says_what_the_object_is(objects):
    u = objects["solution"]
    for thing, words in [
        (objects["problem"], "Problem.*2 cells.*Dirichlet"),
        (u, f"Solution.*weak.*{u.report.unknowns} unknowns.*estimated error"),
        (u.report, "unknowns.*subdomains.*estimated error.*converged.*seconds.*seed"),
        (objects["comparison"], "l2=.*linf=.*h1="),
        (wrfm.on(laplace, cells="steel", k=2), "on.*laplace.*steel.*k=2"),
        (wrfm.PointSource((0.5, 0.5), 2), r"PointSource.*0\.5.*2"),
        (wrfm.Weak(max_seconds=5), "Weak.*max_seconds=5"),
        (wrfm.Strong(partition_of_unity="c"), "Strong.*partition_of_unity='c'"),
    ]:
        assert re.search(words, repr(thing), re.DOTALL)


def test_the_errors_share_a_base():
    assert issubclass(wrfm.MeshError, wrfm.WRFMError)
    assert issubclass(wrfm.WRFMWarning, UserWarning)


def test_the_package_is_typed():
    assert files(wrfm).joinpath("py.typed").is_file()


def test_importing_and_solving_load_no_heavy_package_and_print_nothing():
    code = """
import sys, skfem, skfem.models as models, wrfm_skfem as wrfm
wrfm.solve(wrfm.Problem(skfem.MeshLine(), models.laplace, models.unit_load, dirichlet=0.0))
heavy = {"pyvista", "vtkmodules", "gmsh", "pygmsh", "sympy", "dask", "distributed"}
sys.exit(", ".join(heavy & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_class_name_means_one_thing():
    sources = (path.read_text("utf-8") for path in Path(wrfm.__file__).parent.rglob("*.py"))
    names = Counter(
        name for text in sources for name in re.findall(r"^class ([A-Z]\w*)", text, re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []
