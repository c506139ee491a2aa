"""The syntax of an input file: keyword lines, their parameters, and data lines."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .....errors import MeshError
from ..numbers import damaged, parse_numbers
from ..text import decode, read_bytes

MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
# The keywords that shape the mesh, each with the parameters that do.
_PARAMETERS = {
    "NODE": "NSET SYSTEM INPUT",
    "ELEMENT": "TYPE ELSET INPUT",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL",
    "SURFACE": "NAME TYPE COMBINE CROP",
    "PART": "NAME",
    "INSTANCE": "NAME PART LIBRARY",
    "INCLUDE": "INPUT",
    **dict.fromkeys(("SYSTEM", "ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY"), ""),
    **dict.fromkeys(GENERATORS, ""),
}
# Fewer letters fit many of the keywords that are not listed here.
_SHORTEST_KEYWORD = 3
_FLAGS = "|".join(
    flag[:length]
    for flag in ("GENERATE", "INTERNAL", "UNSORTED")
    for length in range(1, len(flag) + 1)
).encode()
# A last comma continues a keyword line. CalculiX allows one before the data too, so the next
# line must look like a parameter.
_CONTINUED = rb"[^\n]*,\s*\n(?=[ \t]*(?:[A-Za-z][A-Za-z ]*=|(?i:%b)[ \t\r]*[,\n]))" % _FLAGS
_KEYWORD_LINE = re.compile(rb"\n[ \t]*\*((?:%b)*[^\n]*)" % _CONTINUED)
_FIELD = re.compile(r'(?:^|,)((?:"[^"]*"|[^,])*)')
# Fortran marks an exponent with E, D or Q, or with its sign alone.
_EXPONENT = re.compile(r"[DdQq]|(?<=[\d.])(?=[-+])")


@dataclass
class Card:
    """A keyword line, with its parameters spelled out, and the data lines after it."""

    keyword: str
    options: dict[str, str]
    body: bytes

    def required(self, parameter: str) -> str:
        if not self.options.get(parameter):
            raise MeshError(f"a *{self.keyword} lacks its parameter {parameter}=. Add it.")
        return self.options[parameter]

    def choice(self, parameter: str, *values: str) -> str:
        """The value that a parameter abbreviates. The first is the default."""
        word = label(self.options.get(parameter) or values[0])
        return spelled_out(word, values) or word

    def numbers(self) -> np.ndarray:
        return parse_numbers(self.body.replace(b",", b" "), f"*{self.keyword}")

    def rows(self) -> list[list[str]]:
        return [_fields(line) for line in self.body.splitlines() if line.strip(b", \t")]

    def table(self, width: int) -> np.ndarray:
        """The first numbers of each line. Those that a line leaves out are zero."""
        rows = [[self._real(x) for x in (row + [""] * width)[:width]] for row in self.rows()]
        return np.array(rows).reshape(-1, width)

    def _real(self, field: str) -> float:
        try:
            return float(_EXPONENT.sub("e", "".join(field.split())) or 0)
        except ValueError:
            if field.startswith("<"):
                raise MeshError(
                    f"its *{self.keyword} uses the *PARAMETER {field[:40]}. Load the .pes file, "
                    "in which Abaqus has put the values."
                ) from None
            raise damaged(f"*{self.keyword} holds {field[:20]!r} in place of a number") from None


def cards(data: bytes, path: Path) -> Iterator[Card]:
    parts = _KEYWORD_LINE.split(_with_includes(data, (path,)))
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        yield Card(*_keyword_line(line), body)


def label(name: str) -> str:
    """The form in which names are compared: case and blanks do not count."""
    return "".join(name.upper().split())


def spelled_out(word: str, known: Iterable[str]) -> str | None:
    """The one of the known words that starts with these letters."""
    fitting = [name for name in known if name.startswith(word)]
    return fitting[0] if len(fitting) == 1 else None


def _fields(line: bytes) -> list[str]:
    text = decode(line)
    if '"' not in text:
        return [field.strip() for field in text.split(",")]
    return [field.replace('"', "").strip() for field in _FIELD.findall(" " + text)]


def _keyword_line(line: bytes) -> tuple[str, dict[str, str]]:
    first, *fields = _fields(line)
    keyword = label(first)
    if len(keyword) >= _SHORTEST_KEYWORD:
        keyword = spelled_out(keyword, _PARAMETERS) or keyword
    known, options = _PARAMETERS.get(keyword, "").split(), {}
    for field in filter(None, fields):
        word, _, value = field.partition("=")
        # CalculiX looks only at the start of a parameter.
        longer = [name for name in known if label(word).startswith(name)]
        if name := spelled_out(label(word), known) or "".join(longer):
            options[name] = value.strip()
    return keyword, options


def _with_includes(data: bytes, opened: tuple[Path, ...]) -> bytes:
    """The text of the last opened file, without comments and with the files that it names."""

    def expand(match: re.Match[bytes]) -> bytes:
        keyword, options = _keyword_line(match[1])
        if "INPUT" not in options:
            return match[0]
        # The solvers look from the job's folder, also for a file that an included one names.
        places = [path.parent / options["INPUT"].replace("\\", "/") for path in opened[::-1]]
        other = next((place for place in places if place.exists()), places[0])
        if other.resolve() in map(Path.resolve, opened):
            raise MeshError(f"'{other.name}' includes itself. Remove that *INCLUDE.")
        text = _with_includes(read_bytes(other), (*opened, other))
        return text if keyword == "INCLUDE" else match[0] + text

    return _KEYWORD_LINE.sub(expand, re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + data))
