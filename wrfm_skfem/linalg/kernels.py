"""BLAS and LAPACK in place on parts of column-major arrays, without the interpreter's lock.

SciPy's Python wrappers copy such parts and hold the lock, and NumPy has no triangular routines.
So these call the functions that SciPy exports for Cython. Of a Hermitian matrix, only the lower
triangle is read or written.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from ..arrays import Array

# Wider triangles are halved, since OpenBLAS multiplies twice as fast as it divides.
DIRECT_DIVISION = 64
# Up to this many vectors are substituted one by one, which saves packing the triangle.
FEW_VECTORS = 3

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routines(module: Any, real: str, complex_: str) -> dict[str, Any]:
    """Return a routine by the character of its dtype. Every argument is a pointer."""
    found = {}
    for character, name in (("d", real), ("D", complex_)):
        capsule = module.__pyx_capi__[name]
        signature = _name_of(capsule)
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))
        found[character] = prototype(_address_of(capsule, signature))
    return found


_GEMM = _routines(cython_blas, "dgemm", "zgemm")
_HERK = _routines(cython_blas, "dsyrk", "zherk")
_TRSM = _routines(cython_blas, "dtrsm", "ztrsm")
_TRSV = _routines(cython_blas, "dtrsv", "ztrsv")
_POTRF = _routines(cython_lapack, "dpotrf", "zpotrf")
_TPQRT = _routines(cython_lapack, "dtpqrt", "ztpqrt")
# SciPy may be built on a BLAS with long integers.
_Integer = (
    ctypes.c_int if b" int *" in _name_of(cython_lapack.__pyx_capi__["dpotrf"]) else ctypes.c_int64
)
# Complex numbers, whose first halves serve as the real ones.
_ONE, _MINUS_ONE = (ctypes.c_double * 2)(1.0, 0.0), (ctypes.c_double * 2)(-1.0, 0.0)


def add_gram(target: Array, rows: Array, subtract: bool = False) -> None:
    """Add rows @ rows^H to the target, or subtract it."""
    height, width = rows.shape
    if rows.size:
        sign, out = _MINUS_ONE if subtract else _ONE, _matrix(target, rows, height, height)
        given = _matrix(rows, target, height, width)
        _HERK[target.dtype.char](b"L", b"N", _int(height), _int(width), sign, *given, _ONE, *out)


def add_product(target: Array, first: Array, second: Array, subtract: bool = False) -> None:
    """Add first @ second^H to the target, or subtract it."""
    (height, width), depth = target.shape, first.shape[1]
    if target.size and depth:
        given = *_matrix(first, target, height, depth), *_matrix(second, target, width, depth)
        sign, out = _MINUS_ONE if subtract else _ONE, _matrix(target, first, height, width)
        sizes = _int(height), _int(width), _int(depth)
        _GEMM[target.dtype.char](b"N", b"C", *sizes, sign, *given, _ONE, *out)


def cholesky(matrix: Array) -> bool:
    """Overwrite a matrix with its lower factor; return whether it was positive definite."""
    size, fault = len(matrix), _Integer(0)
    if size:
        out = _matrix(matrix, matrix, size, size)
        _POTRF[matrix.dtype.char](b"L", _int(size), *out, ctypes.byref(fault))
    return not fault.value


def absorb(upper: Array, rows: Array, block: int) -> None:
    """Overwrite a triangle with R of the QR factorisation of it and the rows below it, which are
    overwritten too. The reflectors go in blocks of some size."""
    (height, width), fault = rows.shape, _Integer(0)
    block = min(block, width)
    factors, work = (np.empty((block, width), upper.dtype, "F") for _ in range(2))
    given = *_matrix(upper, rows, width, width), *_matrix(rows, upper, height, width)
    spare = *_matrix(factors, upper, block, width), work.ctypes.data, ctypes.byref(fault)
    _TPQRT[upper.dtype.char](_int(height), _int(width), _int(0), _int(block), *given, *spare)


def divide(target: Array, lower: Array) -> None:
    """Overwrite the target with target @ inv(lower)^H."""
    height, width = target.shape
    if width > DIRECT_DIVISION:
        half = width // 2
        divide(target[:, :half], lower[:half, :half])
        add_product(target[:, half:], target[:, :half], lower[half:, :half], subtract=True)
        divide(target[:, half:], lower[half:, half:])
    elif target.size:
        given = *_matrix(lower, target, width, width), *_matrix(target, lower, height, width)
        _TRSM[target.dtype.char](b"R", b"L", b"C", b"N", _int(height), _int(width), _ONE, *given)


def substitute(lower: Array, vectors: Array, transposed: bool = False) -> None:
    """Overwrite row-major `vectors` (n, k) with inv(lower) @ vectors, or inv(lower.T) @ vectors."""
    size, count = vectors.shape
    given, (start, step) = (
        _matrix(lower, vectors, size, size),
        _matrix(vectors.T, lower, count, size),
    )
    if count > FEW_VECTORS:
        mode = b"N" if transposed else b"T"
        _TRSM[lower.dtype.char](
            b"R", b"L", mode, b"N", _int(count), _int(size), _ONE, *given, start, step
        )
        return
    for column in range(count):
        vector = start + column * vectors.itemsize, step
        _TRSV[lower.dtype.char](
            b"L", b"T" if transposed else b"N", b"N", _int(size), *given, *vector
        )


@cache
def _int(value: int) -> Any:
    return ctypes.byref(_Integer(value))


def _matrix(array: Array, like: Array, height: int, width: int) -> tuple[int, Any]:
    """Return the address and the leading dimension, after the checks that keep BLAS in bounds."""
    down, across = array.strides
    fits = array.shape == (height, width) and array.dtype == like.dtype
    lead = across // array.itemsize if width > 1 else height
    if not fits or (height > 1 and down != array.itemsize) or lead < height:
        raise ValueError(f"Not a column-major {height} by {width} matrix of {like.dtype}.")
    return array.ctypes.data, _int(lead)
