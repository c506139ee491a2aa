"""The benchmark's solvers solve their models, and its verdicts follow from what was measured."""

import json
from dataclasses import replace

import pytest

import wrfm_skfem as wrfm
from demos.benchmarks import catalogue
from demos.benchmarks.__main__ import QUICK, judge, main
from demos.benchmarks.races import FIXED, RACES, Goal, ladder
from demos.benchmarks.search import Attempt, Entrant, Result, Stopwatch, search


@pytest.mark.parametrize(
    ("module", "model", "error", "settings"),
    [
        ("weak", "helmholtz", 1e-7, {"cells": (4, 2), "subdomains": (2, 1), "features": 100}),
        ("weak", "smooth", 1e-4, {"cells": 4, "subdomains": (2, 2), "features": 200}),
        ("scikit_fem", "poisson3d", 1e-3, {"cells": (2, 10, 2), "degree": 2, "simplices": False}),
        ("scikit_fem", "lshape", 1e-4, {"cells": 4, "degree": 4, "rounds": 7}),
        ("scikit_fem", "ripple", 1e-4, {"cells": 12, "degree": 4, "solver": "multigrid"}),
        ("ngsolve", "poisson3d", 1e-4, {"cells": (2, 4, 1), "degree": 4, "simplices": False}),
        ("pyrfm", "smooth", 1e-3, {"subdomains": 2, "features": 300, "activation": "TanH"}),
    ],
)
def test_each_solver_meets_the_known_solution(module, model, error, settings):
    if module in ("ngsolve", "pyrfm"):
        pytest.importorskip(module)
    assert Stopwatch(module, model, error, QUICK).run(settings).error < error


def test_the_search_finds_the_first_rung_that_suffices():
    rungs = ladder("cells", [2, 4, 8, 16, 32, 48, 64], degree=2)
    # The error of quadratic elements falls eightfold per rung: 8e-3 on the third, 1e-3 on the next.
    result = search(Entrant("", "scikit_fem", [rungs]), "ripple", 6e-3, QUICK)
    assert result.reached and result.best.settings["cells"] == 16
    assert not search(Entrant("", "scikit_fem", [rungs[:3]]), "ripple", 6e-3, QUICK).reached


def test_a_goal_is_judged_against_the_fastest_peer_that_got_there():
    def result(seconds, reached=True):
        return Result(Attempt({}, seconds, 1e-9, 1), reached, [])

    race, goal = RACES["helmholtz"], Goal(("slow", "fast", "wrong"), 3)
    results = {FIXED: result(1), "slow": result(9), "fast": result(2), "wrong": result(1, False)}
    line = judge(race, goal, results, {})
    assert (line.value, line.verdict) == (2, "**missed**")
    assert judge(race, Goal(("slow",), 3), results, {}).verdict == "met"
    assert judge(race, goal, results | {FIXED: result(0.1, False)}, {}).verdict == "**missed**"
    absent = judge(race, Goal(("other",), 3), results, {"other": "skipped"})
    assert absent.verdict == "" and "skipped" in absent.measured


@pytest.mark.slow
def test_a_quick_run_writes_its_files(tmp_path):
    main(["helmholtz", "growth"], quick=True, peers=False, output=tmp_path)
    record = json.loads((tmp_path / "benchmarks.json").read_text())
    assert [race["best"]["error"] < 3e-8 for race in record["races"]] == [True, True]
    assert "growth of time" in (tmp_path / "benchmarks.md").read_text("utf-8")
    assert (tmp_path / "error_against_time.png").stat().st_size


def test_the_catalogue_fails_on_a_confident_wrong_answer(tmp_path, monkeypatch):
    options = {"names": ["l_shape"], "seeds": [0], "levels": [0], "output": tmp_path}
    assert catalogue.main(**options) == 0
    solve = wrfm.solve

    def boastful(problem, **_):
        u = solve(problem, subdomains=1, features=6)
        object.__setattr__(u, "report", replace(u.report, converged=True))
        return u

    monkeypatch.setattr(wrfm, "solve", boastful)
    assert catalogue.main(**options) == 1
    assert "WRONG" in (tmp_path / "catalogue.md").read_text("utf-8")
