"""The benchmark's peers solve its problems, and its tables say what was measured."""

import json
import time
from dataclasses import replace
from functools import partial

import pytest

import wrfm_skfem as wrfm
from demos.benchmarks import catalogue, publishing
from demos.benchmarks.__main__ import main
from demos.benchmarks.case import solver
from demos.benchmarks.ladders import ladder
from demos.benchmarks.models import MODELS
from demos.benchmarks.problems import BENCHMARKS
from demos.benchmarks.running import SETTINGS
from demos.benchmarks.search import Attempt, Effort, Stopwatch

ONCE = Effort(repeat=False)
STORED = json.loads(SETTINGS.read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "peer"),
    [
        *((name, "scikit-fem") for name in ("l_shape", "helmholtz", "poisson_3d")),
        *((name, "NGSolve") for name in ("l_shape", "poisson_3d", "waves", "scattering")),
        ("pyrfm", "pyrfm"),
    ],
)
def test_a_peer_meets_the_truth_at_its_stored_settings(name, peer):
    row = BENCHMARKS[name]
    (peer,) = (each for each in row.peers if each.name == peer)
    pytest.importorskip(peer.needs)
    solution = peer.prepare(**STORED[name][peer.name][0])()[1]
    assert row.error(solution) < 3 * row.tol


def test_the_table_and_the_stored_settings_name_rows_that_exist():
    assert {*publishing.HEADLINES, *STORED} <= set(BENCHMARKS)


def test_the_search_finds_the_first_rung_that_suffices():
    model, rungs = MODELS["ripple"], ladder("cells", [2, 4, 8, 16, 32, 48, 64], degree=2)
    watch = partial(Stopwatch, solver("scikit_fem", model, 6e-3), model.error, 6e-3, ONCE)
    # The error of quadratic elements falls eightfold per rung: 8e-3 on the third, 1e-3 on the next.
    assert [found["cells"] for found in watch().search([rungs[:4]])] == [16]
    assert watch().search([rungs[:3]]) == []


def test_a_run_that_does_not_end_or_that_fails_is_told_as_such():
    def outcome(run):
        watch = Stopwatch(lambda: run, None, 1.0, replace(ONCE, patience=0.2))
        return publishing.outcome(watch.repeat({}))

    assert outcome(lambda: time.sleep(60)).startswith("stopped at")
    assert outcome(lambda: 1 / 0) == "failed"


def test_the_table_shows_the_fastest_peer_that_got_there():
    found = {
        "solve": Attempt({}, 0.02, 3e-7, converged=True),
        "solve_fem": Attempt({}, 9.0, 2e-4),
        "slow": Attempt({}, 2.0, 1e-7, converged=True),
        "fast": Attempt({}, 1.0, 9e-7, converged=True),
        "wrong": Attempt({}, 0.1, 1e-2),
    }
    line = publishing.summary({"l_shape": found}).splitlines()[-1]
    cells = [cell.strip() for cell in line.split("|")[2:-1]]
    assert cells == ["1e-6", "20 ms (3e-7)", "9 s (2e-4, gave up)", "fast: 1 s (9e-7)"]


@pytest.mark.slow
def test_a_quick_run_writes_its_files_and_the_page(tmp_path):
    results = main(["helmholtz", "growth"], ["solve"], quick=True, output=tmp_path)
    assert results["helmholtz"]["solve"].error < 3e-8
    assert "16 × 16 subdomains" in (tmp_path / "benchmarks.md").read_text("utf-8")
    assert main(["l_shape"], [], update=True, output=tmp_path)["helmholtz"] == results["helmholtz"]
    (tmp_path / "images").mkdir()
    page = tmp_path / "page.md"
    page.write_text(publishing.PAGE.read_text("utf-8"), "utf-8")
    publishing.publish(results, "On this machine.", tmp_path / "times.png", page)
    table = page.read_text("utf-8").partition("On this machine.")[0]
    assert "Helmholtz problem" in table and "Cook" not in table
    assert (tmp_path / "images" / "times.png").stat().st_size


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
