"""Solves on threads, on a pool of processes and on a Dask cluster of processes."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad
from threadpoolctl import threadpool_info, threadpool_limits

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.meshes import UNIT, box
from wrfm_skfem.linalg.least_squares import LeastSquares
from wrfm_skfem.threads import one_blas_thread

SPAWN = multiprocessing.get_context("spawn")
POINTS = np.random.default_rng(0).uniform(0, 1, (2, 200))
# Enough for several subtrees, and for tasks that are worth a thread.
SIZE = {"subdomains": (6, 6), "features": 90}
SMALL = {"subdomains": (2, 2), "features": 90}


def exact(x):
    return np.sin(9 * x[0]) * np.cos(7 * x[1])


def ripple(in_task=lambda: None):
    """A problem whose forms are lambdas. `in_task` is called wherever else its source is."""
    home = os.getpid(), threading.get_ident()

    def source(x):
        if (os.getpid(), threading.get_ident()) != home:
            in_task()
        return 130 * exact(x)

    stiffness = BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
    load = LinearForm(lambda v, w: source(w.x) * v)
    return wrfm.Problem(box(UNIT, UNIT, cells=5), stiffness, load, dirichlet=lambda x: exact(x))


def assert_same(u, serial, **when):
    assert u.report.unknowns == serial.report.unknowns
    points = POINTS[: serial._dim]
    np.testing.assert_allclose(u(points, **when), serial(points, **when), rtol=0, atol=1e-12)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def blas_threads():
    # The tests of the benchmark may have loaded NGSolve, whose own BLAS no solve uses.
    pools = [pool for pool in threadpool_info() if "ngsolve" not in pool["filepath"]]
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def widen_blas():
    threadpool_limits(2, "blas")


def is_first(marker):
    with suppress(FileExistsError):
        marker.touch(exist_ok=False)
        return True
    return False


@contextmanager
def local_cluster():
    distributed = pytest.importorskip("distributed")
    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "memory_limit": "4GB"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(host="127.0.0.1", **quiet, **shape) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def stored(client):
    return client.run(lambda dask_worker: list(dask_worker.data))


def is_empty(client):
    known = client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    return not known and not any(stored(client).values())


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        client.run(widen_blas)
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, SPAWN, widen_blas) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes", "client"])
def executor(request):
    executor = request.getfixturevalue(request.param)
    yield executor
    assert executor.submit(abs, -1).result() == 1
    assert request.param != "client" or eventually(lambda: is_empty(executor))


@pytest.fixture(scope="module")
def serial():
    with ThreadPoolExecutor(1) as one:
        u = wrfm.solve(ripple(), executor=one, **SIZE)
    np.testing.assert_allclose(u(POINTS), exact(POINTS), atol=1e-8)
    return u


def test_the_default_threads_give_the_serial_answer(serial):
    assert_same(wrfm.solve(ripple(), **SIZE), serial)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("wrfm")]


def test_lambdas_give_the_serial_answer(executor, serial, tmp_path):
    marker = tmp_path / "ran elsewhere"
    assert_same(wrfm.solve(ripple(marker.touch), executor=executor, **SIZE), serial)
    assert marker.exists()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l_shape", {"tol": 1e-3}),
        ("l_shape", {"method": "strong", "subdomains": (2, 2), "features": 30}),
        ("cooling_rod", {"tol": 1e-2}),
    ],
)
def test_rounds_slabs_and_other_methods(executor, name, settings):
    problem = CASES[name].build()
    when = {} if problem.time is None else {"t": problem.time[1]}
    u = wrfm.solve(problem, executor=executor, **settings)
    assert_same(u, wrfm.solve(problem, **settings), **when)


def test_exact_subdomains_that_are_eliminated_first(executor, monkeypatch):
    monkeypatch.setattr("wrfm_skfem.assembly.discretization.pays_to_stretch", lambda _: True)
    case, settings = CASES["l_shape"], {"tol": 1e-4, "subdomains": (2, 2)}
    u = wrfm.solve(case.build(), executor=executor, **settings)
    assert u.report.subdomains > 1 and case.error(u) < 3e-4
    assert_same(u, wrfm.solve(case.build(), **settings))


def test_blas_has_one_thread_in_tasks_and_is_restored(executor):
    def check():
        assert blas_threads() == {1}

    with threadpool_limits(2, "blas"):
        before = executor.submit(blas_threads).result()
        wrfm.solve(ripple(check), executor=executor, **SMALL)
        assert executor.submit(blas_threads).result() == before == {2}


def test_blas_is_restored_by_whichever_thread_finishes_last(threads):
    with threadpool_limits(2, "blas"):
        first, last = one_blas_thread(), one_blas_thread()
        first.__enter__()
        threads.submit(last.__enter__).result()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        threads.submit(last.__exit__, None, None, None).result()
        assert blas_threads() == {2}


def test_a_refusal_in_a_worker_reaches_the_user(executor):
    def refuse():
        raise wrfm.WRFMError("No data here.")

    with pytest.raises(wrfm.WRFMError, match="No data here"):
        wrfm.solve(ripple(refuse), executor=executor, **SMALL)


def interrupting(folder):
    """Return what presses Ctrl-C in the first task, and a count of the calls in tasks so far."""
    parent, log = os.getpid(), folder / "log"

    def in_task():
        with log.open("a") as file:
            file.write(".")
        if is_first(folder / "pressed"):
            os.kill(parent, signal.SIGINT)
        time.sleep(0.02)

    return in_task, lambda: len(log.read_text())


def assert_interrupted(executor, folder, features=90):
    in_task, calls = interrupting(folder)
    with pytest.raises(KeyboardInterrupt):
        wrfm.solve(ripple(in_task), executor=executor, subdomains=(10, 10), features=features)

    def has_stopped():
        before = calls()
        time.sleep(0.3)
        return calls() == before

    assert eventually(has_stopped)
    assert calls() < 50


def test_ctrl_c_cancels_pending_work(executor, tmp_path, ctrl_c):
    assert_interrupted(executor, tmp_path)


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core gets no threads")
def test_ctrl_c_stops_the_default_threads(tmp_path, ctrl_c):
    # Only large blocks go to the default threads.
    assert_interrupted(None, tmp_path, features=300)


def test_batches_of_blocks_stay_on_both_workers(client, serial, monkeypatch):
    monkeypatch.setattr("wrfm_skfem.parallel.cluster.ENOUGH_TASKS", 6)
    monkeypatch.setattr("wrfm_skfem.linalg.subtrees.TASK_FLOPS", 1e6)
    seen, solve = [], LeastSquares.solve
    monkeypatch.setattr(LeastSquares, "solve", lambda *a: seen.append(stored(client)) or solve(*a))
    assert_same(wrfm.solve(ripple(), executor=client, **SIZE), serial)
    assert len(seen[0]) == 2
    for keys in seen[0].values():
        assert {"wrfm_local", "wrfm_block", "wrfm_Part"} <= {key.split("-")[0] for key in keys}


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["assembly", "solve"])
def test_the_loss_of_a_worker(phase, serial, tmp_path, monkeypatch):
    marker, solve = tmp_path / "lost", LeastSquares.solve

    def die_once():
        if phase == "assembly" and is_first(marker):
            os._exit(1)

    def lose_the_fullest_worker(*arguments):
        if phase == "solve" and is_first(marker):
            worker = max(stored(client).items(), key=lambda item: len(item[1]))[0]
            os.kill(client.run(os.getpid)[worker], signal.SIGKILL)
        return solve(*arguments)

    monkeypatch.setattr(LeastSquares, "solve", lose_the_fullest_worker)
    with local_cluster() as client:
        assert_same(wrfm.solve(ripple(die_once), executor=client, **SIZE), serial)
        assert marker.exists()
        assert eventually(lambda: is_empty(client))
    with pytest.raises(wrfm.WRFMError, match="closed"):
        wrfm.solve(ripple(), executor=client, **SMALL)


@pytest.mark.slow
def test_a_pool_that_loses_a_process_says_so():
    with ProcessPoolExecutor(1, SPAWN) as pool, pytest.raises(wrfm.WRFMError, match="lost a proc"):
        wrfm.solve(ripple(lambda: os._exit(1)), executor=pool, **SMALL)


def test_a_solve_on_a_thread_of_its_own_executor():
    with ThreadPoolExecutor(1) as pool:
        u = pool.submit(wrfm.solve, ripple(), executor=pool, **SMALL).result(120)
    assert_same(u, wrfm.solve(ripple(), **SMALL))


def test_refusals(processes):
    lock = threading.Lock()
    with pytest.raises(wrfm.WRFMError, match="cannot be sent"):
        wrfm.solve(ripple(lock.locked), executor=processes, **SMALL)
    with pytest.raises(wrfm.WRFMError, match="executor= takes"):
        wrfm.solve(ripple(), executor=4)
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(wrfm.WRFMError, match="open one"):
        wrfm.solve(ripple(), executor=closed)
