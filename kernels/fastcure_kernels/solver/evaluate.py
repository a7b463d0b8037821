"""The chain rule from a likelihood's predictors to the solver's parameters."""

import math

from fastcure_kernels.jit import inner
from fastcure_kernels.memory import Doubles, at, call
from fastcure_kernels.simd.vectors import add_scaled, dot, fill, multiply
from fastcure_kernels.solver.gather import STRETCH
from fastcure_kernels.solver.state import BLOCK, CONSTANT, CURE, HARD, State


def block_size(predictors: int) -> int:
    """The scratch that `accumulate` needs: predictors, their derivatives, and one product."""
    return BLOCK * (2 + 2 * predictors + predictors * (predictors + 1) // 2)


@inner
def set_coefficients(s: State, theta: Doubles) -> None:
    """Undo the centring, scaling and stretching of the constant parameters."""
    for j in range(s.size):
        value, slope = theta[j], 1.0
        if s.stretched[j]:
            growth = math.exp(value / STRETCH)
            value, slope = 0.5 * STRETCH * (growth - 1 / growth), 0.5 * (growth + 1 / growth)
        s.coefficients[j], s.slopes[j] = s.centre[j] + s.unit[j] * value, s.unit[j] * slope


@inner
def set_predictors(s: State, row: int, length: int, block: Doubles) -> None:
    """The predictors of a block of rows."""
    for k in range(s.predictors):
        predictor = at(block, k * BLOCK)
        if s.flags[k] & CONSTANT:
            fill(predictor, s.coefficients[s.target[s.first[k]]], length)
            continue
        fill(predictor, s.cure_offset if s.flags[k] & CURE else 0.0, length)
        for c in range(s.first[k], s.first[k + 1]):
            column = at(s.design, s.slot[c] * s.stride + row)
            add_scaled(predictor, predictor, s.coefficients[s.target[c]], column, length)


@inner
def accumulate(s: State, begin: int, end: int, out: Doubles, block: Doubles) -> None:
    """Sum the evaluation, in the coefficients, over some rows."""
    size, count, first, target = s.size, s.predictors, s.first, s.target
    hessian = at(out, 1 + size)
    for j in range(1 + size + size * size):
        out[j] = 0.0
    results = at(block, count * BLOCK)
    if s.summed:
        # The parameters are the predictors, less a fixed cure's at the front.
        skip = count - size
        block[0] = s.cure_offset
        for j in range(size):
            block[skip + j] = s.coefficients[j]
        call(s.loop, (block, at(s.data, begin), s.stride, end - begin, results, s.stride))
        out[0] = results[0]
        for j in range(size):
            k = skip + j
            out[1 + j] = results[1 + k]
            for i in range(j + 1):
                hessian[i * size + j] = hessian[j * size + i] = results[1 + count + k * (k + 1) // 2 + skip + i]
        return

    product = at(results, (1 + count + count * (count + 1) // 2) * BLOCK)
    row = begin
    while row < end:
        length = BLOCK if end - row > BLOCK else end - row
        set_predictors(s, row, length, block)
        call(s.loop, (block, at(s.data, row), s.stride, length, results, BLOCK))
        for k in range(count):
            score, curvatures = (at(results, (1 + k) * BLOCK), at(results, (1 + count + k * (k + 1) // 2) * BLOCK))
            if s.flags[k] & HARD:
                # A logarithmic barrier, which is NaN outside the limits even when its weight is zero.
                for i in range(length if row + length < s.rows else s.rows - row):
                    above, below = block[k * BLOCK + i] - s.low[k], s.high[k] - block[k * BLOCK + i]
                    results[i] += s.barrier * (math.log(above) + math.log(below))
                    score[i] += s.barrier * (1 / above - 1 / below)
                    curvatures[k * BLOCK + i] -= s.barrier * (1 / (above * above) + 1 / (below * below))
            for c in range(first[k], first[k + 1]):
                column = at(s.design, s.slot[c] * s.stride + row) if s.slot[c] >= 0 else s.ones
                j = target[c]
                out[1 + j] += dot(score, column, length)
                for m in range(k + 1):
                    multiply(product, at(curvatures, m * BLOCK), column, length)
                    for b in range(first[m], c + 1 if m == k else first[m + 1]):
                        other = at(s.design, s.slot[b] * s.stride + row) if s.slot[b] >= 0 else s.ones
                        entry = dot(product, other, length)
                        hessian[j * size + target[b]] += entry
                        if b != c:
                            hessian[target[b] * size + j] += entry
        out[0] += dot(results, s.ones, length)
        row += BLOCK


@inner
def evaluate(s: State, theta: Doubles, out: Doubles) -> bool:
    """Evaluate at `theta`. False if anything is not finite."""
    size, slopes = s.size, s.slopes
    s.evaluations += 1
    set_coefficients(s, theta)
    if s.stride > s.long_stratum:
        call(s.fan_out, (s.address, s.stride, out))
    else:
        accumulate(s, 0, s.stride, out, s.block)
    hessian, total = at(out, 1 + size), out[0]
    for j in range(size):
        for i in range(size):
            hessian[j * size + i] *= slopes[i] * slopes[j]
        if s.stretched[j]:
            hessian[j * size + j] += out[1 + j] * (s.coefficients[j] - s.centre[j]) / (STRETCH * STRETCH)
        out[1 + j] *= slopes[j]
        total += out[1 + j] + hessian[j * size + j]
    return total - total == 0 and not s.cancelled
