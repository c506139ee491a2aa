"""The paper's experiments and claims, by all three methods, and the command that runs them."""

import json

import numpy as np
import pytest
from smooth_equations import error, smooth

import wrfm_skfem as wrfm
from demos.paper import problems as paper
from demos.paper.__main__ import main
from demos.paper.experiments import PATIENT, PRINTED_TOL, REPAIRED_TOL
from demos.paper.published import PUBLISHED
from demos.paper.truth import RESPONSES, distance_from_series, finite_elements

SLOW = pytest.mark.slow
SEVERAL_SUBDOMAINS = pytest.mark.filterwarnings("ignore:.*no unique solution")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "subdomains", "bound"),
    [("weak", 2, 1e-7), ("strong", 2, 1e-6), ("ultraweak", 1, 1e-3)],
)
def test_a_smooth_solution(method, subdomains, bound, seed):
    size = {"subdomains": subdomains, "features": 160}
    assert error(smooth("rectangle"), method=method, seed=seed, **size) < bound


@pytest.mark.parametrize("subdomains", [1, 2, 3])
def test_on_a_kink_strong_stalls_while_weak_converges(subdomains):
    kinked = paper.helmholtz(repaired=True)
    strong, weak = (
        [error(kinked, method=method, subdomains=subdomains, features=n) for n in (40, 160)]
        for method in ("strong", "weak")
    )
    assert strong[1] > max(strong[0] / 10, 1e-4)
    assert weak[1] < min(weak[0] / 1000, 1e-8)


@pytest.mark.parametrize("name", paper.EXPERIMENTS)
def test_weak_solves_the_repaired_experiments(name):
    assert error(paper.EXPERIMENTS[name](repaired=True), tol=REPAIRED_TOL) < 1e-7


def test_an_interface_gives_the_static_heat_formula_its_jumps():
    assert error(paper.static_heat(repaired=True), tol=1e-8) < 1e-8


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "helmholtz" else SLOW) for n in paper.EXPERIMENTS]
)
def test_weak_solves_the_printed_experiments(name):
    truth = finite_elements(name)
    if name in RESPONSES:
        assert distance_from_series(name, truth) < 4e-4
    else:
        assert truth.report.converged
    u = wrfm.solve(paper.EXPERIMENTS[name]().problem, tol=PRINTED_TOL, method=PATIENT)
    assert wrfm.compare(u, truth).l2 < 1e-3


def test_on_one_subdomain_the_printed_method_finds_the_weak_solution():
    problem, formula = paper.helmholtz()
    u = wrfm.solve(problem, method="ultraweak", features=160)
    assert wrfm.compare(u, paper.helmholtz_series).l2 < 1e-2
    assert wrfm.compare(u, formula).l2 == pytest.approx(0.195, abs=0.005)


@SEVERAL_SUBDOMAINS
def test_on_several_it_cannot_tell_the_printed_problem_from_the_repaired():
    """Their solutions differ by a fifth, and their right sides only on an interface."""
    settings = PUBLISHED["helmholtz"].settings("ultraweak")
    printed, repaired = (
        wrfm.solve(paper.helmholtz(repaired=repaired).problem, **settings)
        for repaired in (False, True)
    )
    assert wrfm.compare(printed, repaired).l2 < 1e-6


@SEVERAL_SUBDOMAINS
def test_on_several_its_result_depends_on_the_seed():
    problem, settings = paper.helmholtz().problem, PUBLISHED["helmholtz"].settings("ultraweak")
    values = [wrfm.solve(problem, seed=seed, **settings)([0.2, 0.5]) for seed in range(5)]
    assert np.ptp(values) > 0.1 * paper.HELMHOLTZ_VALUES[0.2, 0.5]


@pytest.mark.parametrize(
    "names", [("helmholtz",), pytest.param(tuple(paper.EXPERIMENTS), marks=SLOW)]
)
def test_the_command(names, tmp_path, capsys):
    figures = main(names=names, quick=True, folder=tmp_path)
    folder, rows = tmp_path / "paper", figures["experiments"]
    assert json.loads((folder / "figures.json").read_text()) == figures
    assert (folder / "tables.md").read_text(encoding="utf-8") in capsys.readouterr().out
    versions = {f"{row['experiment']}_{row['version']}" for row in rows}
    assert len(versions) == 2 * len(names)
    assert len(rows) == 5 * len(versions) - 2 * ("static_heat" in names)
    pictures = {path.stem for path in folder.glob("*.png")}
    assert pictures == versions | {"helmholtz_boundary", "sensitivity"}
    printed, repaired = (row for row in rows[:10] if row["method"] == "finite elements")
    assert printed["formula"]["l2"] == pytest.approx([0.195], abs=0.005)
    assert repaired["formula"]["l2"][0] < 1e-3
