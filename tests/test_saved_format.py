"""The kept files: they still load, they hold all that can be saved, and the manual describes it."""

import dataclasses
import inspect
import json
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import solved
from kept_files import FOLDERS, RECORDS, tagged_problem
from numpy.testing import assert_allclose, assert_array_equal

import wrfm_skfem as wrfm
from wrfm_skfem.solution.loading import FIELD_KINDS
from wrfm_skfem.solution.saving import MESH_TYPES
from wrfm_skfem.spaces import exact
from wrfm_skfem.spaces.activations import ACTIVATIONS
from wrfm_skfem.spaces.exact.features import SAVED_CLASSES

PAGE = (Path(__file__).parents[1] / "docs" / "saved-format.md").read_text("utf-8")


def contents(path):
    """Return the header, the names of all entries, and the fields of each class of features."""
    classes = {}

    def note(described):
        if "class" in described:
            classes[described["class"]] = list(described)[1:]
        return described

    with np.load(path) as arrays:
        header, activation = json.loads(arrays["header"].item()), arrays.get("field/activation")
        names = {re.sub(r"\d+", "0", key.removeprefix("field/")) for key in arrays}
        json.loads(str(arrays.get("field/exact", "{}")), object_hook=note)
    return header | {"activation": str(activation)}, names | set(header), classes


HEADERS, NAMES, CLASSES = zip(
    *(contents(FOLDERS[version] / f"{name}.npz") for version, name in RECORDS), strict=True
)
KEPT_NAMES = set().union(*NAMES)
KEPT_CLASSES = {name: fields for classes in CLASSES for name, fields in classes.items()}


@pytest.mark.parametrize(("version", "name"), RECORDS)
def test_files_of_every_version_still_give_their_values(version, name):
    record, path = RECORDS[version, name], FOLDERS[version] / f"{name}.npz"
    u, x, t = wrfm.load(path), np.array(record["x"]), record["t"]
    with np.load(path) as arrays:
        assert arrays["format_version"] == version
        # Another machine rounds differently, and features cancel by many digits.
        keys = [f"field/{key}" for key in ("coefficients", "exact_numbers", "shapes")]
        largest = max(np.abs(arrays.get(key, 0)).max(initial=0) for key in keys)
        rounding = 10 * np.spacing(largest + 1e3)
    for found, key, factor in (u(x, t=t), "values", 1), (u.grad(x, t=t), "gradients", 10):
        assert_allclose([found.real, found.imag], record[key], rtol=0, atol=factor * rounding)


def test_a_kept_file_has_its_tags_and_still_knows_its_problem():
    problem = tagged_problem()
    u = wrfm.load(FOLDERS[2] / "tagged.npz", problem=problem)
    assert u.reaction("right") == pytest.approx(-3)
    assert_array_equal(u.mesh.boundaries["rim"].ori, problem.mesh.boundaries["rim"].ori)
    assert_array_equal(u.mesh.subdomains["soft"], problem.mesh.subdomains["soft"])


def test_a_kept_derived_field_has_its_shape():
    x, y = 0.3, 0.6
    strain = [[y, (x + 3) / 2], [(x + 3) / 2, -1]]
    assert_allclose(wrfm.load(FOLDERS[2] / "derived.npz")([x, y]), strain, atol=1e-8)


@pytest.mark.parametrize(
    ("key", "choices"), [("kind", FIELD_KINDS), ("mesh", MESH_TYPES), ("activation", ACTIVATIONS)]
)
def test_each_choice_has_a_kept_file(key, choices):
    assert set(choices) <= {header[key] for header in HEADERS}


def test_each_family_of_features_can_be_loaded():
    paths = pkgutil.iter_modules(exact.__path__, f"{exact.__name__}.")
    classes = [own for path in paths for own in vars(import_module(path.name)).values()]
    families = {
        own.__name__
        for own in classes
        if dataclasses.is_dataclass(own) and hasattr(own, "coarse") and not inspect.isabstract(own)
    }
    assert families <= set(SAVED_CLASSES)


@pytest.mark.parametrize("name", SAVED_CLASSES)
def test_each_class_has_a_kept_file_and_a_row_in_the_manual(name):
    fields = [field.name for field in dataclasses.fields(SAVED_CLASSES[name])]
    assert KEPT_CLASSES.get(name) == fields, "Add a file with kept_files.keep."
    assert f"| `{name}` | {', '.join(f'`{field}`' for field in fields)} |" in PAGE


def test_the_manual_names_the_entries_of_the_kept_files_and_no_others():
    tables = re.findall(r"^\| (?:Array|Key of).*?\n\n", PAGE + "\n", re.DOTALL | re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()[2:-1]]
    listed = {name for cell in cells for name in re.findall(r"`([^`.]+)`", cell)}
    # The arrays of a slab's cover are those of the kind "features", after its number.
    listed, kept = ({re.sub(r"^\d/", "", name) for name in own} for own in (listed, KEPT_NAMES))
    assert listed == kept


@pytest.mark.parametrize(("version", "name"), RECORDS)
def test_what_is_written_today_has_a_kept_file(version, name, tmp_path):
    wrfm.load(FOLDERS[version] / f"{name}.npz").save(tmp_path / "u.npz")
    header, names, _ = contents(tmp_path / "u.npz")
    assert names <= KEPT_NAMES
    assert set(header["report"]) <= {key for kept in HEADERS for key in kept["report"]}


@solved.both_solvers
def test_a_fresh_solution_writes_nothing_else(solver, tmp_path):
    solved.layered(solver).save(tmp_path / "u.npz")
    assert contents(tmp_path / "u.npz")[1] <= KEPT_NAMES
