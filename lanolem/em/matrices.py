"""Algebra on small matrices of lanes, in place."""

import math

from lanolem.common.arrays import Floats
from lanolem.compiling.decorators import scalar_routine


@scalar_routine
def copy(source: Floats, target: Floats) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@scalar_routine
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product = left rightᵀ"""
    for i in range(product.shape[0]):
        for j in range(product.shape[1]):
            total = 0.0
            for inner in range(left.shape[1]):
                total += left[i, inner] * right[j, inner]
            product[i, j] = total


@scalar_routine
def add_symmetric(base: Floats, left: Floats, right: Floats, result: Floats) -> None:
    """result = base + left rightᵀ, where that is symmetric. It comes out exactly so."""
    for i in range(result.shape[0]):
        for j in range(i + 1):
            total = base[i, j]
            for inner in range(left.shape[1]):
                total += left[i, inner] * right[j, inner]
            result[i, j] = total
            result[j, i] = total


@scalar_routine
def cholesky(matrix: Floats, root: Floats) -> None:
    """The lower factor L of matrix = L Lᵀ, with its diagonal inverted. NaN if there is none."""
    for i in range(root.shape[0]):
        for j in range(i + 1):
            total = matrix[i, j]
            for inner in range(j):
                total -= root[i, inner] * root[j, inner]
            root[i, j] = total * root[j, j] if j < i else 1.0 / math.sqrt(total)


@scalar_routine
def solve(root: Floats, rows: Floats) -> None:
    """rows = rows (L Lᵀ)⁻¹, for a factor from `cholesky`."""
    size = root.shape[0]
    for row in range(rows.shape[0]):
        for i in range(size):
            total = rows[row, i]
            for j in range(i):
                total -= root[i, j] * rows[row, j]
            rows[row, i] = total * root[i, i]
        for i in range(size - 1, -1, -1):
            value = rows[row, i] * root[i, i]
            rows[row, i] = value
            for j in range(i):
                rows[row, j] -= root[i, j] * value


@scalar_routine
def add_outer_products(columns: Floats, count: int, gram: Floats) -> None:
    """Add X Xᵀ, for X the first `count` columns, to the lower triangle of a gram of even size."""
    # Two rows by two halves the loads, which bound this loop.
    for half_i in range(gram.shape[0] // 2):
        for half_j in range(half_i + 1):
            i, j = 2 * half_i, 2 * half_j
            a, b, c, d = gram[i, j], gram[i, j + 1], gram[i + 1, j], gram[i + 1, j + 1]
            for t in range(count):
                a += columns[i, t] * columns[j, t]
                b += columns[i, t] * columns[j + 1, t]
                c += columns[i + 1, t] * columns[j, t]
                d += columns[i + 1, t] * columns[j + 1, t]
            gram[i, j], gram[i, j + 1], gram[i + 1, j], gram[i + 1, j + 1] = a, b, c, d
