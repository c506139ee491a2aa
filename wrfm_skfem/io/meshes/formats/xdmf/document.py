"""The elements of an XDMF file, with references and XIncludes followed."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from .....errors import MeshError
from ..text import decode, parse_xml, read_bytes

_INCLUDE = re.compile(r"\{[^}]*XInclude\}include")


def attribute(element: Element, *names: str, default: str = "") -> str:
    """The first of these attributes that is set, in lower case. XDMF's words ignore case."""
    return next((element.attrib[n] for n in names if element.get(n)), default).strip().lower()


class Document:
    def __init__(self, data: bytes, path: Path) -> None:
        self.folder = path.parent
        #: The top of each element's file: a node above the root, from which XPaths start.
        self._tops: dict[Element, Element] = {}
        self._files: dict[Path, Element] = {}
        self._top = self._files[path] = self._parse(data)
        self.root = self._top[0]

    def children(self, parent: Element, *tags: str) -> Iterator[Element]:
        for child in parent:
            if _INCLUDE.match(child.tag):
                found = [] if child.get("parse") == "text" else self._included(child)
            else:
                found = [child]
            yield from (self._resolved(element) for element in found if element.tag in tags)

    def child(self, parent: Element, tag: str) -> Element | None:
        return next(self.children(parent, tag), None)

    def text(self, element: Element) -> str:
        parts = [element.text or ""]
        for child in element:
            if _INCLUDE.match(child.tag) and child.get("parse") == "text":
                parts.append(decode(read_bytes(self.companion(child.attrib["href"]))))
            parts.append(child.tail or "")
        return " ".join(parts).strip()

    def companion(self, name: str) -> Path:
        """A data file where the XDMF file says it is, or else beside the XDMF file."""
        folders = dict.fromkeys(path.parent for path in self._files)
        for relative in (name, name.replace("\\", "/").split("/")[-1]):
            for path in (folder / relative for folder in folders):
                if path.is_file():
                    return path
        raise MeshError(f"its data file '{name}' is missing. Put it beside the XDMF file.")

    def _parse(self, data: bytes) -> Element:
        top = Element("top")
        top.append(parse_xml(data))
        self._tops |= dict.fromkeys(top.iter(), top)
        return top

    def _resolved(self, element: Element) -> Element:
        seen = {element}
        while reference := element.get("Reference"):
            path = self.text(element) if reference.upper() == "XML" else reference
            found = _select(self._tops[element], path) or _select(self._top, path)
            if not found or found[0] in seen:
                raise MeshError(f"its reference {path[:200]!r} leads to no element. Correct it.")
            seen.add(element := found[0])
        return element

    def _included(self, include: Element) -> list[Element]:
        top = self._tops[include]
        if href := include.get("href"):
            if (path := self.companion(href)) not in self._files:
                self._files[path] = self._parse(read_bytes(path))
            top = self._files[path]
        pointer = include.get("xpointer", "element(/1)").strip()
        if steps := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer):
            for step in steps[1].split("/")[1:]:
                top = top[int(step) - 1]
            return [top]
        return _select(top, re.sub(r"(?s)^xpointer\((.*)\)$", r"\1", pointer))


def _select(top: Element, path: str) -> list[Element]:
    """The elements at an XPath. ElementTree knows all that writers use but `self::` and `|`."""
    path = path.strip()
    if choice := re.fullmatch(r"(.*/)\*\[((?:\s*(?:or\s+)?self::\w+\s*)+)\]", path):
        paths = [choice[1] + tag for tag in re.findall(r"self::(\w+)", choice[2])]
    else:
        paths = re.split(r"\s*\|\s*(?=/)", path)
    try:
        return [found for one in paths for found in top.findall("./" + one.removeprefix("/"))]
    except (SyntaxError, KeyError, TypeError):
        raise MeshError(f"its XPath {path[:200]!r} is not supported. Use a plain path.") from None
