"""Compiled operations on registers. `nest` points at a loop nest, as `encoding` writes it."""

from typing import Any

from cvmgraph._backends.compiled.encoding import NEST
from cvmgraph._backends.compiled.lanes import (
    Pointer,
    at,
    device,
    inlined,
    larger,
    largest_lane,
    multiply_add,
    reciprocal,
    spread,
)
from cvmgraph._engine.lowering.program import MOST_SWEEPS, NEGLIGIBLE, SETTLED


@inlined
def contract(nest: Pointer, scratch: Pointer) -> None:
    count, length, out_step, left_step, right_step = nest[0], nest[1], nest[2], nest[3], nest[4]
    terms, run = nest[5], nest[6]
    sums = at(nest, NEST + 3 * count)
    for point in range(count):
        starts = at(nest, NEST + 3 * point)
        out, left, right = at(scratch, starts[0]), at(scratch, starts[1]), at(scratch, starts[2])
        if run == 1 and terms == 1:
            for step in range(length):
                out[step * out_step] = left[step * left_step] * right[step * right_step]
        elif run == 1 and terms == 2:
            next_left, next_right = at(left, sums[4]), at(right, sums[5])
            if right_step == 0:
                first, second = right[0], next_right[0]
                for step in range(length):
                    here = step * left_step
                    out[step * out_step] = multiply_add(left[here], first, next_left[here] * second)
            else:
                for step in range(length):
                    here, there = step * left_step, step * right_step
                    product = next_left[here] * next_right[there]
                    out[step * out_step] = multiply_add(left[here], right[there], product)
        else:
            for step in range(length):
                here, there = at(left, step * left_step), at(right, step * right_step)
                out[step * out_step] = _dot(nest, sums, here, there)


@inlined
def _dot(nest: Pointer, sums: Pointer, left: Pointer, right: Pointer) -> Any:
    run, left_step, right_step = nest[6], nest[8], nest[9]
    # Two sums, so that one addition need not wait for the last.
    total, other = spread(0.0), spread(0.0)
    for term in range(nest[5]):
        here, there = at(left, sums[3 * term + 1]), at(right, sums[3 * term + 2])
        for step in range(run):
            total, other = (
                other,
                multiply_add(here[step * left_step], there[step * right_step], total),
            )
    return total + other


@inlined
def normalize(nest: Pointer, scratch: Pointer) -> None:
    count, length, out_step, source_step = nest[0], nest[1], nest[2], nest[3]
    sums = at(nest, NEST + 3 * count)
    for point in range(count):
        out, source = at(scratch, nest[NEST + 3 * point]), at(scratch, nest[NEST + 3 * point + 1])
        if nest[5] == 2 and nest[6] == 1:
            next_out, next_source = at(out, sums[3]), at(source, sums[4])
            for step in range(length):
                first, second = source[step * source_step], next_source[step * source_step]
                scale = reciprocal(first + second, NEGLIGIBLE)
                out[step * out_step], next_out[step * out_step] = first * scale, second * scale
        else:
            for step in range(length):
                here = at(source, step * source_step)
                _rescale(nest, sums, at(out, step * out_step), here, 1, scratch)


@device
def _rescale(
    nest: Pointer, sums: Pointer, out: Pointer, source: Pointer, column: int, goal: Pointer
) -> None:
    """Copy a slice so that it sums to `goal`. `column` says whose offsets the source follows."""
    run, out_step, source_step = nest[6], nest[7], nest[7 + column]
    total = spread(0.0)
    for term in range(nest[5]):
        for step in range(run):
            total = total + source[sums[3 * term + column] + step * source_step]
    scale = goal[0] * reciprocal(total, NEGLIGIBLE)
    for term in range(nest[5]):
        for step in range(run):
            value = source[sums[3 * term + column] + step * source_step]
            out[sums[3 * term] + step * out_step] = value * scale


@device
def distance(first: Pointer, second: Pointer, size: int) -> Any:
    most = spread(0.0)
    for entry in range(size):
        most = larger(most, larger(first[entry] - second[entry], second[entry] - first[entry]))
    return most


@device
def divide(out: Pointer, numerator: Pointer, denominator: Pointer, size: int) -> None:
    for entry in range(size):
        out[entry] = numerator[entry] * reciprocal(denominator[entry], NEGLIGIBLE)


@device
def fit(arguments: Pointer, scratch: Pointer) -> None:
    table, size, before = at(scratch, arguments[0]), arguments[1], at(scratch, arguments[2])
    start, sweeps = arguments[4], arguments[5]
    for entry in range(size):
        table[entry] = spread(1 / size) if start < 0 else scratch[start + entry]
    for _ in range(sweeps if sweeps else MOST_SWEEPS):
        for entry in range(size):
            before[entry] = table[entry]
        nest = at(arguments, 7)
        for _ in range(arguments[3]):
            sums = at(nest, NEST + 3 * nest[0])
            for point in range(nest[0]):
                for step in range(nest[1]):
                    part = at(scratch, nest[NEST + 3 * point] + step * nest[2])
                    goal = at(scratch, nest[NEST + 3 * point + 1] + step * nest[3])
                    _rescale(nest, sums, part, part, 0, goal)
            nest = at(nest, nest[-1] + 1)
        if not sweeps and largest_lane(distance(table, before, size)) <= SETTLED:
            break
