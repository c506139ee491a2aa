"""Regenerate the paper's tables and figures: `python -m demos.paper`.

The five experiments run as printed and repaired, by the three methods and by finite elements.
The two sensitivity studies follow. The neural baselines are in `demos.benchmarks.baselines`.
"""

import argparse
import json
import warnings
from pathlib import Path

import wrfm_skfem as wrfm

from . import experiments, pictures, sensitivity
from .problems import EXPERIMENTS
from .truth import RESPONSES, distance_from_series

VERSIONS = {False: ("printed", "finite elements"), True: ("repaired", "the formula")}


def main(names=tuple(EXPERIMENTS), seeds=3, study_seeds=10, quick=False, folder="output"):
    """Print the tables, write them and the pictures to `folder`/paper, and return the figures.

    `quick` takes small sizes, loose tolerances and two seeds at most: a trial of the machinery.
    """
    folder = Path(folder) / "paper"
    folder.mkdir(parents=True, exist_ok=True)
    if quick:
        seeds, study_seeds = 1, min(study_seeds, 2)
    figures, texts = {"experiments": [], "series": {}, "sensitivity": {}}, []

    def tell(text):
        print(text, end="\n\n", flush=True)
        texts.append(text)

    tell(
        f"Relative errors against the paper's formula and finite elements; mean of {seeds} seed(s)."
    )
    with warnings.catch_warnings():
        # The paper's own settings have several subdomains, so each of these solves would warn.
        warnings.filterwarnings("ignore", ".*no unique solution", wrfm.WRFMWarning)
        for name in names:
            rows = []
            for repaired in (False, True):
                result = experiments.run(name, repaired, range(seeds), quick)
                rows += result.rows
                version, truth = VERSIONS[repaired]
                title = f"{name}, {version}; errors against {truth}"
                pictures.fields(result, title, folder / f"{name}_{version}.png")
                if name == "helmholtz" and not repaired:
                    pictures.boundary(result, folder / "helmholtz_boundary.png")
                if name in RESPONSES and not repaired and not quick:
                    figures["series"][name] = distance_from_series(name, result.truth)
            figures["experiments"] += rows
            tell(experiments.table(rows))
        for name, distance in figures["series"].items():
            tell(f"The finite elements of {name} lie within {distance:.1e} of a series.")
        tell(f"Relative L2 error of helmholtz as printed, over {study_seeds} seeds.")
        for parameter, values in sensitivity.STUDIES.items():
            rows = sensitivity.study(parameter, values[: 2 if quick else None], range(study_seeds))
            figures["sensitivity"][parameter] = rows
            tell(sensitivity.table(parameter, rows))
    pictures.sensitivity(figures["sensitivity"], folder / "sensitivity.png")
    (folder / "tables.md").write_text("\n\n".join(texts) + "\n", encoding="utf-8")
    (folder / "figures.json").write_text(json.dumps(figures, indent=1))
    print(f"The tables and pictures are in {folder}.")
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="*", default=list(EXPERIMENTS), choices=list(EXPERIMENTS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--study-seeds", type=int, default=10)
    parser.add_argument("--quick", action="store_true", help="small sizes, as a trial")
    parser.add_argument("--folder", default="output")
    main(**vars(parser.parse_args()))
