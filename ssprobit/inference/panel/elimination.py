"""The kernels that solve for each unit's own effects, given the sites.

For a matrix B with a row for each of a unit's observations, R(B) is B less the unit's own signals,
as a Kalman smoother estimates them from B's columns. With the sites' precisions τ, their locations
z and the design X on the shared unknowns β:

    the curvature in β is Σ X' τ R(X), and the score is Σ X' τ R(z)
    β's covariance C adds the diagonal of R(X C) R(X)' to the signals' variances
"""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import kalman, moments, steps
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.panel.layout import Table
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, kernel_costing, subroutine, unsigned
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index


class Scratch(NamedTuple):
    """Room for one unit. Each is a flat buffer, of which a unit takes rows of its own width."""

    rows: Array  # B, and then R(B)
    carried: Array  # the own effects' means for each column, and then their r
    block: Array  # the unit's part of the curvature, or of C

    @classmethod
    def of(cls, chain: Chain, table: Table) -> "Scratch":
        widths, lengths = np.diff(table.first_column) + 1, np.diff(chain.first[table.first_row + 1])
        size, widest = 2 * int((widths * lengths).max()), int(widths.max())
        check_memory(size + widest**2, "The longest unit", "Use fewer periods.")
        return cls(np.empty(size), np.empty(2 * widest * len(chain.mean)), np.empty(widest**2))


class Signals(NamedTuple):
    """What `spread` finds for each observation."""

    offset: Array  # the chain's, at β's mean
    shared_variance: Array  # what the doubt about β adds to the signal's variance
    mean: Array
    bare_variance: Array  # given β, and every site but its own
    # Observation k's row of R(X) goes to loadings[first[k]:first[k + 1]], if there is room.
    first: Array
    loadings: Array


def _operations(chain: Chain, space: Space, table: Table, *others: Any) -> float:
    return chain.operations + table.operations


@kernel_costing(5.0, _operations)
def eliminate(
    chain: Chain,
    space: Space,
    table: Table,
    scale: Array,
    errors: Array,
    scratch: Scratch,
    curvature: Array,
    score: Array,
    residuals: Array,
) -> None:
    """Add up the curvature and the score, and fill `residuals` with τ R(errors).

    `errors` are the sites' locations less the signals' prior means.
    """
    sites, trace = space.sites, space.trace
    steps.begin(chain.mean, chain.cov, space.work)
    kalman.forward(chain, sites, trace, 0, len(chain.step), space.work)
    for unit in range(len(table.first_row) - 1):
        columns = table.columns[table.first_column[unit] : table.first_column[unit + 1]]
        count, start, stop = len(columns), table.first_row[unit], table.first_row[unit + 1]
        width, first, block = count + 1, chain.first[start + 1], scratch.block
        for row in range(start, stop):
            for k in range(chain.first[row + 1], chain.first[row + 2]):
                line = scratch.rows[(k - first) * width : (k - first + 1) * width]
                _fill(table, row, _inverse(scale, k), line)
                line[count] = errors[k]
        _residualise(chain, space, start, stop, width, scratch)

        la.clear(block[: count * width], block)
        for row in range(start, stop):
            for k in range(chain.first[row + 1], chain.first[row + 2]):
                line = scratch.rows[(k - first) * width : (k - first + 1) * width]
                weight = sites.precision[k] / (1 + sites.precision[k] * trace.variance[k])
                residuals[k] = weight * line[count]
                weight *= _inverse(scale, k)
                for j in range(table.dense.shape[1]):
                    la.add(line, block[j * width :], weight * table.dense[row, j], line)
                for j in range(table.values.shape[1]):
                    place = np.int64(table.slots[row, j]) * width
                    la.add(line, block[place:], weight * table.values[row, j], line)
        for i in range(count):
            own, total = block[i * width :], curvature[columns[i]]
            for j in range(count):
                total[columns[j]] += own[j]
            score[columns[i]] += own[count]


@kernel_costing(6.0, _operations)
def spread(
    chain: Chain,
    space: Space,
    table: Table,
    scale: Array,
    prior_offset: Array,
    scratch: Scratch,
    change: Array,
    cov: Array,
    out: Signals,
) -> None:
    """After `eliminate`, find the signals' moments from β's covariance and its mean's change.

    The chain's offsets must be a view of `out.offset`.
    """
    sites, trace = space.sites, space.trace
    for unit in range(len(table.first_row) - 1):
        columns = table.columns[table.first_column[unit] : table.first_column[unit + 1]]
        count, start, stop = len(columns), table.first_row[unit], table.first_row[unit + 1]
        width, first, block = 2 * count, chain.first[start + 1], scratch.block
        means = block[count * count :]
        for i in range(count):
            own, whole, means[i] = block[i * count :], cov[columns[i]], change[columns[i]]
            for j in range(count):
                own[j] = whole[columns[j]]
        for row in range(start, stop):
            for k in range(chain.first[row + 1], chain.first[row + 2]):
                line = scratch.rows[(k - first) * width : (k - first + 1) * width]
                factor, product = _inverse(scale, k), line[count:]
                _fill(table, row, factor, line)
                out.offset[k] = prior_offset[k] + la.dot(columns, line, means)
                for j in range(table.dense.shape[1]):
                    la.add(columns, product, line[j], block[j * count :])
                for j in range(table.values.shape[1]):
                    place = np.int64(table.slots[row, j]) * count
                    la.add(columns, product, factor * table.values[row, j], block[place:])
        _residualise(chain, space, start, stop, width, scratch)

        for k in range(first, chain.first[stop + 1]):
            line = scratch.rows[(k - first) * width :]
            shrink = 1 / (1 + sites.precision[k] * trace.variance[k])
            out.shared_variance[k] = max(la.dot(columns, line, line[count:]), 0.0) * shrink**2
            if len(out.first):
                for j in range(out.first[k + 1] - out.first[k]):
                    out.loadings[out.first[k] + j] = shrink * line[j]
    _given_shared(chain, space, out)


@subroutine
def _given_shared(chain: Chain, space: Space, out: Signals) -> None:
    steps.begin(chain.mean, chain.cov, space.work)
    kalman.forward(chain, space.sites, space.trace, 0, len(chain.step), space.work)
    work = local_work(space.work)
    steps.clear_backward(work)
    for t in range(len(chain.step) - 1, 0, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            look = moments.look_at(chain, space.sites, space.trace, k, work)
            out.mean[k], out.bare_variance[k] = look.mean, look.bare_variance
            steps.pass_back(look, 0.0, 0.0, work)
        steps.retreat(chain, t - 1, work)


@inline
def _inverse(scale: Array, k: Index) -> float:
    return 1 / scale[k if len(scale) > 1 else 0]


@inline
def _fill(table: Table, row: int, factor: float, line: Array) -> None:
    """Spell out a row of the design in the unit's columns, followed by zeros."""
    la.clear(line, line)
    for j in range(table.dense.shape[1]):
        line[j] = factor * table.dense[row, j]
    for j in range(table.values.shape[1]):
        line[table.slots[row, j]] = factor * table.values[row, j]


@subroutine
def _residualise(
    chain: Chain, space: Space, start: int, stop: int, width: int, scratch: Scratch
) -> None:
    """Replace the B of a unit's rows by R(B), but for a factor of 1 / (1 + τ f) in each row."""
    q, first, gain = len(space.work.axis), chain.first[start + 1], space.trace.gain
    carried = scratch.carried[: q * width]
    la.clear(carried, carried)
    for t in range(start + 1, stop + 1):
        for k in range(chain.first[t], chain.first[t + 1]):
            line = scratch.rows[(k - first) * width : (k - first + 1) * width]
            _exchange(line, carried, q, chain.design[chain.line[k]], gain[k], _damped(space, k))
        if t < stop:
            _decay(chain, t, q, width, carried)
    la.clear(carried, carried)
    for t in range(stop, start, -1):
        for k in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            line = scratch.rows[(k - first) * width : (k - first + 1) * width]
            _exchange(line, carried, q, gain[k], chain.design[chain.line[k]], _damped(space, k))
        if t > start + 1:
            _decay(chain, t - 1, q, width, carried)


@inline
def _damped(space: Space, k: Index) -> float:
    return space.sites.precision[k] / (1 + space.sites.precision[k] * space.trace.variance[k])


@inline
def _exchange(line: Array, carried: Array, q: int, out: Array, back: Array, damped: float) -> None:
    """Take what is carried out of a row, and add what remains of the row to it.

    That is a step of the filter, and with the two vectors swapped one of the smoother.
    """
    for i in range(q):
        la.add(line, line, -out[i], carried[i * len(line) :])
    for i in range(q):
        la.add(line, carried[i * len(line) :], damped * back[i], line)


@inline
def _decay(chain: Chain, t: int, q: int, width: int, carried: Array) -> None:
    rates = la.at(chain.transition, chain.step[t])
    for i in range(q):
        if rates[0, i] != 1:
            own = carried[i * width : (i + 1) * width]
            for j in range(width):
                own[j] *= rates[0, i]
