"""The vector arithmetic that Algorithm 1 is made of. Rows of every output are whole vectors long."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.detection.simd import WIDTH, Floats, load, multiply_add, splat, store, total, where_greater

Indices = NDArray[np.int64]

# Squaring stops once tr(M²)/tr(M)² shows that M²'s second eigenvalue is under 1/60 of its first. Each plain
# multiplication, far cheaper, then gains that factor.
_PURITY = 0.8
_MULTIPLICATIONS = 3
# Eigenvalues that 2**24 multiplications do not separate are equal in single precision.
_MAX_SQUARINGS = 24


@kernel
def mix(
    out: Floats, weights: Floats, weights_step: int, source: Floats, source_step: int, offsets: Indices
) -> None:
    """out[row, q] = Σ_m weights[row·weights_step + m] · source[row·source_step + offsets[m] + q]

    By the choice of offsets this is a beam, a cross-correlation or a matrix product.
    """
    rows, width = out.shape
    terms = np.uint64(len(offsets))
    for row in range(rows):
        first_weight = np.uint64(row * weights_step)
        column = 0
        # Four sums at once hide the latency of each.
        while column + 4 * WIDTH <= width:
            a = b = c = d = splat(0)
            for term in range(terms):
                weight = splat(weights[first_weight + term])
                at = row * source_step + column + offsets[term]
                a = multiply_add(weight, load(source, at), a)
                b = multiply_add(weight, load(source, at + WIDTH), b)
                c = multiply_add(weight, load(source, at + 2 * WIDTH), c)
                d = multiply_add(weight, load(source, at + 3 * WIDTH), d)
            at = row * width + column
            store(out, at, a)
            store(out, at + WIDTH, b)
            store(out, at + 2 * WIDTH, c)
            store(out, at + 3 * WIDTH, d)
            column += 4 * WIDTH
        while column < width:
            a = splat(0)
            for term in range(terms):
                at = row * source_step + column + offsets[term]
                a = multiply_add(splat(weights[first_weight + term]), load(source, at), a)
            store(out, row * width + column, a)
            column += WIDTH


@kernel
def find_peaks(rows: Floats, length: int, scratch: Floats, peaks: Indices) -> None:
    """Where in the first `length` columns each row is largest in magnitude. Clears the columns after them."""
    count, width = rows.shape
    for row in range(count):
        for column in range(length, width):
            rows[row, column] = 0
    for row in range(count):
        best = best_column = splat(0)
        for column in range(0, width, WIDTH):
            value = load(rows, row * width + column)
            square = multiply_add(value, value, splat(0))
            best_column = where_greater(square, best, splat(column), best_column)
            best = where_greater(square, best, square, best)
        store(scratch, 0, best)
        store(scratch, WIDTH, best_column)
        winner, largest = 0, scratch[0]
        for lane in range(1, WIDTH):
            winner = lane if scratch[lane] > largest else winner
            largest = max(largest, scratch[lane])
        peaks[row] = int(scratch[WIDTH + winner]) + winner


@kernel
def gather(out: Floats, length: int, source: Floats, offsets: Indices) -> None:
    """out[row, :length] = source[offsets[row]:][:length], and zeros after."""
    width = out.shape[1]
    for row in range(len(offsets)):
        for column in range(0, width, WIDTH):
            store(out, row * width + column, load(source, offsets[row] + column))
        for column in range(length, width):
            out[row, column] = 0


@kernel
def covariance(out: Floats, rows: Floats) -> None:
    """out = rows · rowsᵀ, unscaled."""
    count, width = rows.shape
    for row in range(count):
        for first in range(0, row + 1, 4):
            second, third, fourth = min(first + 1, row), min(first + 2, row), min(first + 3, row)
            a = b = c = d = splat(0)
            for column in range(0, width, WIDTH):
                value = load(rows, row * width + column)
                a = multiply_add(value, load(rows, first * width + column), a)
                b = multiply_add(value, load(rows, second * width + column), b)
                c = multiply_add(value, load(rows, third * width + column), c)
                d = multiply_add(value, load(rows, fourth * width + column), d)
            out[row, first] = out[first, row] = total(a)
            out[row, second] = out[second, row] = total(b)
            out[row, third] = out[third, row] = total(c)
            out[row, fourth] = out[fourth, row] = total(d)


@kernel
def _scale_to_unit_trace(matrix: Floats) -> float:
    """Returns the trace that it had."""
    trace = np.float32(0)
    for row in range(len(matrix)):
        trace += matrix[row, row]
    if trace > 0:
        factor = splat(1 / trace)
        for at in range(0, matrix.size, WIDTH):
            store(matrix, at, multiply_add(factor, load(matrix, at), splat(0)))
    return float(trace)


@kernel
def leading_eigenvector(out: Floats, matrix: Floats, spare: Floats, row_offsets: Indices) -> None:
    """Of a positive semi-definite matrix, which is overwritten. The sign makes its elements' sum positive.

    Squaring needs no starting guess. One carried over from the last step would have seen the sample that is
    scored now, and would raise the mean of (û·x)² on noise.
    """
    size, width = matrix.shape
    if _scale_to_unit_trace(matrix) <= 0:
        out[:size] = 1 / np.sqrt(size)
        return
    for _ in range(_MAX_SQUARINGS):
        mix(spare, matrix.reshape(-1), width, matrix.reshape(-1), 0, row_offsets)
        matrix, spare = spare, matrix
        if _scale_to_unit_trace(matrix) > _PURITY:
            break
    strongest = 0
    for row in range(size):
        if matrix[row, row] > matrix[strongest, strongest]:
            strongest = row
    flat, product = matrix.reshape(-1), spare[:1]
    for row in range(size):
        out[row] = matrix[strongest, row]
    for _ in range(_MULTIPLICATIONS):
        mix(product, out, 0, flat, 0, row_offsets)
        for column in range(0, width, WIDTH):
            store(out, column, load(product, column))
    power = balance = 0.0
    for row in range(size):
        power += out[row] * out[row]
        balance += out[row]
    factor = (1 if balance >= 0 else -1) / np.sqrt(power)
    for row in range(size):
        out[row] *= factor
