"""The values of a DataItem: listed, in another file, or taken from other items."""

import ast
import operator
import re
from collections.abc import Callable
from math import prod
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from .....errors import MeshError
from ..med import stored
from ..numbers import TextNumbers, damaged, integers
from .document import Document, attribute

_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    # The semicolon, which puts one array after another.
    ast.BitOr: lambda first, second: np.append(first, second),
}
_FUNCTIONS: dict[str, Callable] = {
    "ABS": np.abs,
    "SQRT": np.sqrt,
    "JOIN": lambda *arrays: np.column_stack(np.broadcast_arrays(*arrays)).ravel(),
}


class UnsupportedItem(MeshError):
    """A valid item that this reader cannot evaluate."""


def arrays(document: Document, parent: Element) -> list[np.ndarray]:
    return [_values(document, item) for item in document.children(parent, "DataItem")]


def _values(document: Document, item: Element) -> np.ndarray:
    shape = [int(size) for size in item.get("Dimensions", "").split()]
    kind = attribute(item, "ItemType", "Type", default="uniform")
    if kind == "hyperslab":
        values = _hyperslab(*arrays(document, item))
    elif kind in ("coordinate", "coordinates"):
        places, source = arrays(document, item)
        values = source[tuple(indices(places, "Coordinates").reshape(-1, source.ndim).T)]
    elif kind == "function":
        values = _function(item.get("Function") or document.text(item), arrays(document, item))
    elif kind in ("collection", "tree"):
        values = np.concatenate([part.ravel() for part in arrays(document, item)])
    else:
        values = _uniform(document, item, prod(shape) if shape else -1)
    if shape and prod(shape) == values.size:
        return values.reshape(shape)
    # Writers are careless with the shape of a derived item, and its parts settle that anyway.
    if shape and document.child(item, "DataItem") is None:
        raise damaged(f"a DataItem claims {prod(shape)} values but holds {values.size}")
    return values


def indices(values: np.ndarray, what: str) -> np.ndarray:
    whole = integers(values, what).ravel()
    if (whole < 0).any():
        raise damaged(f"{what} holds the index {whole.min()}")
    return whole


def _uniform(document: Document, item: Element, count: int) -> np.ndarray:
    text, form = document.text(item), attribute(item, "Format", default="xml")
    number = attribute(item, "NumberType", "DataType", "Type", default="float")
    kind = {"int": "i", "char": "i", "short": "i", "uint": "u", "uchar": "u"}.get(number, "f")
    if form == "xml":
        numbers = TextNumbers(text.encode(), "a DataItem")
        return numbers.take(numbers.size, kind)
    if form == "binary" and attribute(item, "Compression", default="raw") == "raw":
        size = "1" if "char" in number else item.get("Precision", "4")
        order = {"big": ">", "little": "<"}.get(attribute(item, "Endian"), "=")
        path, offset = document.companion(text), int(item.get("Seek", 0))
        held = (path.stat().st_size - offset) // int(size)
        return np.fromfile(path, order + kind + size, min(count, held), offset=offset)
    if not form.startswith(("hdf", "h5")):
        raise UnsupportedItem(f"it has data in a {form} form that is not supported. Use HDF5.")
    import h5py

    # Both the file's path and the dataset's may hold colons.
    name, dataset = re.split(r"(?<=..):(?=/)|:(?=[^:]*$)", text, maxsplit=1)
    with h5py.File(document.companion(name.strip()), "r") as file:
        if dataset.strip() not in file:
            raise MeshError(
                f"its data file '{name}' has no dataset {dataset!r}. Export both again."
            )
        return stored(file[dataset.strip()])


def _hyperslab(selection: np.ndarray, source: np.ndarray) -> np.ndarray:
    starts, strides, counts = indices(selection, "a HyperSlab").reshape(3, -1)
    ranges = tuple(map(slice, starts, starts + strides * counts, strides))
    values = (source.ravel() if len(ranges) == 1 else source)[ranges]
    if values.shape != tuple(counts):
        raise damaged("a HyperSlab reaches outside its data")
    return values


def _function(expression: str, operands: list[np.ndarray]) -> np.ndarray:
    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return number
            case ast.Name(name) if re.fullmatch(r"_\d+", name):
                return operands[int(name[1:])].ravel()
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.Call(ast.Name(name), arguments) if name.upper() in _FUNCTIONS:
                return _FUNCTIONS[name.upper()](*map(value, arguments))
        raise SyntaxError

    try:
        text = expression.strip().translate(str.maketrans("$;\n", "_| "))
        return np.asarray(value(ast.parse(text, mode="eval").body))
    except SyntaxError:
        raise UnsupportedItem(
            f"its Function {expression[:80]!r} is not supported. Export the values themselves."
        ) from None
