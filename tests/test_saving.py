"""Saved solutions: the same bits, old files, damaged files and failed writes."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
import skfem
import solved
from kept_files import RECORDS, SAVED
from numpy.testing import assert_allclose, assert_array_equal
from skfem.models import laplace
from solved import both_solvers

import wrfm_skfem as wrfm


def assert_same_bits(u, path):
    u.save(path)
    loaded = wrfm.load(path)
    x, when = 1.2 * solved.inside(u.mesh.dim(), 200), solved.moment(u)
    assert loaded(x, **when).tobytes() == u(x, **when).tobytes()
    assert loaded.grad(x, **when).tobytes() == u.grad(x, **when).tobytes()
    assert (repr(loaded), repr(loaded.report)) == (repr(u), repr(u.report))
    return loaded


@both_solvers
@pytest.mark.parametrize("kind", solved.KINDS)
def test_every_kind_of_solution_comes_back_bit_for_bit(solver, kind, tmp_path):
    assert_same_bits(kind(solver), tmp_path / "é u.npz")
    with np.load(tmp_path / "é u.npz", allow_pickle=False) as arrays:
        assert all(array.dtype.kind in "biufcU" for array in arrays.values())


@both_solvers
@pytest.mark.parametrize("mesh", solved.MESHES)
def test_every_kind_of_mesh_comes_back_with_its_tags(solver, mesh, tmp_path):
    u = solved.scalar(solver, mesh)
    loaded = assert_same_bits(u, tmp_path / "u.npz")
    assert type(loaded.mesh) is type(u.mesh)
    for name, facets in (u.mesh.boundaries or {}).items():
        assert_array_equal(
            loaded.mesh.facets[:, loaded.mesh.boundaries[name]], u.mesh.facets[:, facets]
        )


@pytest.mark.parametrize("method", ["strong", "ultraweak"])
def test_solutions_of_the_other_methods_come_back_and_export(method, tmp_path):
    u = assert_same_bits(solved.by_method(method), tmp_path / "u.npz")
    grid = wrfm.to_pyvista(u=u, gradient=True, subdomains=True, estimate=True)
    assert_allclose(grid["u"], solved.bowl(grid.points.T), atol=1e-4)


@both_solvers
def test_a_loaded_solution_can_do_all_that_a_fresh_one_can(solver, tmp_path):
    solved.layered(solver).save(tmp_path / "u.npz")
    u = assert_same_bits(wrfm.load(tmp_path / "u.npz"), tmp_path / "again.npz")
    assert u.integrate(skfem.Functional(lambda w: w.u), cells="soft") == pytest.approx(0.125)
    assert wrfm.compare(u, solved.kinked).l2 < 1e-7
    grid = wrfm.to_pyvista(u=u, subdomains=True)
    assert_allclose(grid["u"], solved.kinked(grid.points.T), atol=1e-7)


def test_the_documented_formula_gives_the_values_of_a_saved_file(tmp_path):
    u, x = solved.rough("weak"), np.array([0.2, 0.9])
    u.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        a = {key.removeprefix("field/"): array for key, array in arrays.items()}
    y = x @ a["rotation"]
    (k,) = np.flatnonzero(((a["lo"] < y) & (y < a["hi"])).all(axis=1))
    own = np.repeat(np.arange(len(a["lo"])), a["feature_counts"]) == k
    xi = a["scalings"][k] @ (x - a["centres"][k])
    features = np.sin(xi @ a["frequencies"] + a["phases"])
    assert features[own] @ a["coefficients"][own, 0] == pytest.approx(u(x))


@both_solvers
def test_a_cut_or_corrupted_file_is_refused_or_unharmed(solver, tmp_path):
    u, path, x = solved.rough(solver), tmp_path / "u.npz", solved.inside(2, 20)
    u.save(path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for length in [0, 1, len(whole) - 1, *rng.integers(len(whole), size=20)]:
        path.write_bytes(whole[:length])
        with pytest.raises(wrfm.MeshError, match=r"u\.npz.*damaged"):
            wrfm.load(path)
    for place in rng.integers(len(whole), size=100):
        changed = bytearray(whole)
        changed[place] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            loaded = wrfm.load(path)
        except wrfm.MeshError as error:
            assert "u.npz" in str(error)
        else:
            assert_array_equal(loaded(x), u(x))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a | {"format_version": np.array(3)}, "version 3.*Upgrade"),
        (lambda a: {"x": np.zeros(3)}, "no format version"),
        (lambda a: a | {"header": np.array([{}], dtype=object)}, "damaged"),
        (lambda a: a | {"field/values": a["field/values"][..., :2]}, "damaged"),
        (lambda a: {k: v for k, v in a.items() if k != "mesh/cells"}, "damaged"),
    ],
)
def test_newer_foreign_and_inconsistent_files(change, words, tmp_path):
    with np.load(SAVED / "elements.npz") as arrays:
        np.savez(tmp_path / "u.npz", **change(dict(arrays)))
    with pytest.raises(wrfm.MeshError, match=words):
        wrfm.load(tmp_path / "u.npz")


def with_first(array, value):
    changed = array.astype(np.result_type(array, value))
    changed.flat[0] = value
    return changed


@pytest.mark.parametrize(
    ("name", "key", "value", "words"),
    [
        ("features", "format_version", 0, "version 0"),
        ("features", "format_version", 1.5, "version 1.5"),
        ("features", "field/coefficients", np.nan, "coefficients holds NaN"),
        ("slabs", "field/0/phases", np.inf, "phases holds NaN or infinite"),
        ("elements", "field/values", np.nan, "values holds NaN"),
        ("elements", "mesh/points", np.nan, "points holds NaN"),
        ("elements", "mesh/cells", -1, "mesh/cells has entries other"),
    ],
)
def test_impossible_numbers_are_refused(name, key, value, words, tmp_path):
    with np.load(SAVED / f"{name}.npz") as arrays:
        np.savez(tmp_path / "u.npz", **{**arrays, key: with_first(arrays[key], value)})
    with pytest.raises(wrfm.MeshError, match=f"damaged.*{words}"):
        wrfm.load(tmp_path / "u.npz")


@pytest.mark.parametrize(("group", "count"), [("boundaries", 5), ("subdomains", 2)])
def test_a_tag_out_of_range_is_refused(group, count, tmp_path):
    mesh = skfem.MeshTri().with_boundaries({"a": np.array([0])})
    problem = wrfm.Problem(mesh.with_subdomains({"a": np.array([0])}), laplace, dirichlet=1.0)
    wrfm.solve_fem(problem, degree=1).save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        for index in (-1, count, 0.5):
            np.savez(tmp_path / "v.npz", **{**arrays, f"{group}/0": np.array([index])})
            with pytest.raises(wrfm.MeshError, match=f"tag 'a'.*0 to {count - 1}"):
                wrfm.load(tmp_path / "v.npz")


def test_errors_that_could_not_be_estimated_load(tmp_path):
    with np.load(SAVED / "elements.npz") as arrays:
        np.savez(tmp_path / "u.npz", **{**arrays, "field/errors": np.nan * arrays["field/errors"]})
    x = np.array(RECORDS[1, "elements"]["x"])
    assert_array_equal(wrfm.load(tmp_path / "u.npz")(x), wrfm.load(SAVED / "elements.npz")(x))


def test_wrong_paths(tmp_path):
    u = solved.scalar("fem")
    with pytest.raises(wrfm.MeshError, match="no such file"):
        wrfm.load(tmp_path / "none.npz")
    with pytest.raises(wrfm.MeshError, match="load_mesh"):
        wrfm.load(Path(__file__).parents[1] / "meshes" / "rectangle.msh")
    with pytest.raises(wrfm.WRFMError, match="no folder"):
        u.save(tmp_path / "none" / "u.npz")
    with pytest.raises(wrfm.WRFMError, match="is a folder"):
        u.save(tmp_path)


@pytest.mark.parametrize(
    "write",
    [
        lambda u, folder: u.save(folder / "u.npz"),
        lambda u, folder: wrfm.export(folder / "u.vtu", u=u, t=1),
        lambda u, folder: wrfm.export(folder / "u.vtk", u=u, t=1),
        lambda u, folder: wrfm.export(folder / "u.xdmf", u=u, t=1),
        lambda u, folder: wrfm.export(folder / "u.pvd", u=u, times=[0, 0.5, 1]),
    ],
)
def test_a_disk_that_fills_at_the_last_file_leaves_the_earlier_ones(write, tmp_path, monkeypatch):
    write(solved.heat("fem"), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    other, written = solved.heat("fem", "tri"), []

    def sync(descriptor):
        written.append(descriptor)
        if len(written) == len(before):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(wrfm.WRFMError, match="No space left"):
        write(other, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
