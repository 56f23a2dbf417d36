"""Products and factorisations."""

from typing import Any

import numpy as np

from ...function import Refusal
from .. import graph as g
from ..values import as_numbers, as_objects, has_symbols, merge, rule
from . import routines
from .arrays import total
from .elementwise import apply

SPELT_OUT = 64  # entries of a known matrix, beyond which a loop multiplies faster
LARGEST_SYSTEM = 8  # rows of a matrix of symbols, beyond which LAPACK is faster than elimination spelt out


@rule("numpy.matmul")
def matmul(a: Any, b: Any) -> Any:
    for known, other, turned in ((a, b, False), (b, a, True)):
        if np.ndim(known) == 2 and np.ndim(other) == 1 and not has_symbols(known):
            matrix = np.asarray(known, float).T if turned else np.asarray(known, float)
            if np.count_nonzero(matrix) > max(SPELT_OUT, 2 * len(matrix)) and matrix.shape[1] == len(other):
                return routines.product(matrix, as_objects(other))
    return np.matmul(as_objects(a), as_objects(b))


@rule("numpy.dot")
def _dot(a: Any, b: Any) -> Any:
    return matmul(a, b) if {np.ndim(a), np.ndim(b)} <= {1, 2} else np.dot(as_objects(a), as_objects(b))


@rule("numpy.einsum")
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """A matrix and a vector that alone share an index are multiplied first, which may take a routine."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    for i, matrix in enumerate(terms if "." not in inputs else []):
        for j, letter in enumerate(terms):
            if len(matrix) == 2 and letter in list(matrix) and (inputs + output).count(letter) == 2:
                a, b = (operands[i], operands[j]) if matrix[1] == letter else (operands[j], operands[i])
                rest = [k for k in range(len(terms)) if k not in (i, j)]
                shorter = ",".join([matrix.replace(letter, ""), *(terms[k] for k in rest)]) + arrow + output
                return _einsum(shorter, matmul(a, b), *(operands[k] for k in rest))
    return np.einsum(subscripts, *map(as_objects, operands))


def _eliminate(a: Any, b: Any) -> tuple[Any, np.ndarray]:
    """The determinant of a, and the solution for each column of b, by Gauss and Jordan's method with pivoting."""
    n, determinant = len(a), 1.0
    if n > LARGEST_SYSTEM or np.shape(a) != (n, n):
        raise Refusal("it solves with a large matrix that depends on the arguments")
    rows = list(np.column_stack([as_objects(a), as_objects(b)]))
    for k in range(n):
        for i in range(k + 1, n):
            swap = g.less(apply(np.fabs, rows[k][k]), apply(np.fabs, rows[i][k]))
            rows[k], rows[i] = merge(swap, rows[i], rows[k]), merge(swap, rows[k], rows[i])
            determinant = g.select(swap, -determinant, determinant)
        determinant = g.select(determinant, determinant * rows[k][k], 0.0)  # after a pivot of 0 the rows are NaN
        pivot = apply(np.divide, rows[k], rows[k][k])
        rows = [pivot if i == k else row - pivot * row[k] for i, row in enumerate(rows)]
    return determinant, np.array(rows)[:, n:].reshape(np.shape(b))


@rule("numpy.solve", "scipy.solve")
def _solve(a: Any, b: Any) -> Any:
    return _eliminate(a, b)[1] if has_symbols(a) else matmul(np.linalg.inv(as_numbers(a)), b)


@rule("numpy.inv", "scipy.inv")
def _inverse(a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


@rule("numpy.det", "scipy.det")
def _determinant(a: Any) -> Any:
    return _eliminate(a, np.zeros(len(a)))[0]


@rule("numpy.cholesky")
def _cholesky(a: Any) -> np.ndarray:
    a = as_objects(a)
    root = np.zeros(a.shape, object)
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - total(root[i, :j] * root[j, :j])
        root[i, j] = apply(np.sqrt, rest) if i == j else g.divide(rest, root[j, j])
    return root
