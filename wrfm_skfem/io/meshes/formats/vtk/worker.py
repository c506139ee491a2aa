"""The program that runs VTK's readers, and answers each file with plain arrays.

It imports nothing from the package, so that it starts quickly.
"""

import os
import pickle
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

_MESSAGE = re.compile(r"(?:ERROR|Warning): In [^\n]*\n(?:\w+ \(\w+\): )?([^\n]*)")
_HARMLESS = re.compile(r"File version|Could not locate key")
# The readers count the bytes of a string in an int.
_LONGEST_STRING = 2**31 - 1


def read(name: str, data: bytes) -> dict[str, Any] | str:
    """The arrays of a file, or VTK's first complaint. After one, its output is unsafe to touch."""
    vtkOutputWindow.SetInstance(log := vtkStringOutputWindow())
    is_xml = name.startswith("vtkXML")
    reader = getattr(vtkIOXML if is_xml else vtkIOLegacy, name)()
    if not is_xml:
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    if len(data) <= _LONGEST_STRING:
        reader.ReadFromInputStringOn()
        reader.SetInputString(data) if is_xml else reader.SetBinaryInputString(data, len(data))
        reader.Update()
    else:
        with TemporaryDirectory() as folder:
            Path(folder, "mesh").write_bytes(data)
            reader.SetFileName(str(Path(folder, "mesh")))
            reader.Update()
    text = log.GetOutput()
    for message in _MESSAGE.findall(text.decode("latin-1") if isinstance(text, bytes) else text):
        if not _HARMLESS.match(message):
            return re.sub(r"(?i) *(for|in) file:? .*", "", message)[:200].strip(" .!")
    return _contents(reader.GetOutputDataObject(0))


def _contents(dataset: Any) -> dict[str, Any]:
    """VTK's calls on cells trust the numbers that the file gave, so only arrays are taken."""
    found: dict[str, Any] = {
        f"{kind.lower()} data": _arrays(getattr(dataset, f"Get{kind}Data")())
        for kind in ("Point", "Cell", "Field")
    }
    if dataset.IsA("vtkPointSet") and dataset.GetPoints() is not None:
        found["points"] = vtk_to_numpy(dataset.GetPoints().GetData())
    if dataset.IsA("vtkUnstructuredGrid"):
        if dataset.GetNumberOfCells():
            found["cells"] = (*_cells(dataset.GetCells()), vtk_to_numpy(_types(dataset)))
    elif dataset.IsA("vtkPolyData"):
        for kind in ("Verts", "Lines", "Polys", "Strips"):
            found[kind.lower()] = _cells(getattr(dataset, f"Get{kind}")())
    else:
        found["extent"] = np.reshape(dataset.GetExtent(), (3, 2))
    if dataset.IsA("vtkImageData"):
        turn = np.reshape(dataset.GetDirectionMatrix().GetData(), (3, 3))
        found["origin"], found["steps"] = dataset.GetOrigin(), turn * dataset.GetSpacing()
    elif dataset.IsA("vtkRectilinearGrid"):
        found["axes"] = [vtk_to_numpy(getattr(dataset, f"Get{x}Coordinates")()) for x in "XYZ"]
    return found


def _types(grid: Any) -> Any:
    try:
        return grid.GetCellTypes()
    except TypeError:  # Older releases of VTK give that name another meaning.
        return grid.GetCellTypesArray()


def _cells(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    return vtk_to_numpy(cells.GetConnectivityArray()), vtk_to_numpy(cells.GetOffsetsArray())


def _arrays(data: Any) -> dict[str | bytes, np.ndarray]:
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    return {
        array.GetName() or "": vtk_to_numpy(array)
        for array in arrays
        if array is not None and not array.IsA("vtkBitArray")
    }


def _serve() -> None:
    # Whatever VTK prints must stay out of the answers.
    with open(0, "rb") as questions, open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        pickle.dump("ready", answers)
        answers.flush()
        while questions.peek(1):
            pickle.dump(read(*pickle.load(questions)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
