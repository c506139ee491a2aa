"""Print pip constraints that hold each dependency, the extras' too, at its lowest version."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    if floor := re.match(r"([\w.-]+)[^;]*>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
