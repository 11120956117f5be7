"""The kernels that solve for each unit's own effects, given the sites.

Each takes a range of `units`, and touches only their observations.

For a matrix B with a row for each of a unit's observations, R(B) is B less the unit's own signals,
as a Kalman smoother estimates them from B's columns. With the sites' precisions τ, their locations
z and the design X on the shared unknowns β:

    the curvature in β is Σ X' τ R(X), and the score is Σ X' τ R(z)
    β's covariance C adds the diagonal of R(X C) R(X)' to the signals' variances

X has some dense columns, whose products with one another are left to BLAS. The loops here are so
short that their number sets the cost, which is why they use plain unsigned indices and no slices.
"""

from typing import Any, NamedTuple

import numpy as np

from ssprobit.inference.ep.sweep import Space
from ssprobit.inference.gaussian import kalman, moments, steps
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.panel.layout import Table
from ssprobit.runtime.compiled import inline, kernel_costing, subroutine, unsigned
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.registers import local_work
from ssprobit.runtime.types import Array, Index


class Scratch(NamedTuple):
    """Room for the largest unit."""

    rows: Array  # B, and then R(B)
    carried: Array  # for each column: the own effects' means, and then their r
    block: Array  # the unit's part of the curvature, or of C, in the rows of its sparse columns
    means: Array

    @classmethod
    def of(cls, chain: Chain, table: Table) -> "Scratch":
        width = int(np.diff(table.first_column).max()) + 1
        length = int(np.diff(chain.first[table.first_row + 1]).max())
        check_memory((2.0 * length + width) * width, "The longest unit", "Use fewer periods.")
        shapes = (length, 2 * width), (len(chain.mean), 2 * width), (width, width), (width,)
        return cls(*map(np.empty, shapes))

    def another(self) -> "Scratch":
        return Scratch(*map(np.empty_like, self))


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


@kernel_costing(3.0, _operations)
def eliminate(
    chain: Chain,
    space: Space,
    table: Table,
    units: tuple[int, int],
    scale: Array,
    errors: Array,
    scratch: Scratch,
    sums: Array,
    of_dense: Array,
    residuals: Array,
) -> None:
    """Find τ R(X) and τ R(errors), where `errors` are the locations less the prior means.

    For each sparse column, `sums` gets its row of the curvature, and then its score. `of_dense`
    gets the dense columns of τ R(X) for each of the units' rows, and `residuals` τ R(errors).
    """
    rows, block, d = scratch.rows, scratch.block, unsigned(table.dense.shape[1])
    top = unsigned(table.first_row[units[0]])
    _filter(chain, space, table.first_row[units[0]], table.first_row[units[1]])
    for unit in range(units[0], units[1]):
        columns = table.columns[table.first_column[unit] : table.first_column[unit + 1]]
        start, stop = table.first_row[unit], table.first_row[unit + 1]
        count, width = unsigned(len(columns)), unsigned(len(columns) + 1)
        first = chain.first[start + 1]
        for row in range(unsigned(start), unsigned(stop)):
            for k in _observations(chain, row):
                line = _fill(table, row, _inverse(scale, k), rows, k - first, count)
                rows[line, count] = errors[k]
        _residualise(chain, space, start, stop, width, scratch)

        for i in range(d, count):
            for j in range(width):
                block[i, j] = 0.0
        for row in range(unsigned(start), unsigned(stop)):
            for j in range(d):
                of_dense[row - top, j] = 0.0
            for k in _observations(chain, row):
                line, weight = unsigned(k - first), _damped(space, unsigned(k))
                residuals[unsigned(k)] = weight * rows[line, count]
                weight *= _inverse(scale, k)
                for j in range(d):
                    of_dense[row - top, j] += weight * rows[line, j]
                for entry in range(table.values.shape[1]):
                    i, factor = table.slots[row, entry], weight * table.values[row, entry]
                    for j in range(width):
                        block[i, j] += factor * rows[line, j]
        for i in range(d, count):
            total = sums[columns[i]]
            for j in range(count):
                total[columns[j]] += block[i, j]
            total[len(sums)] += block[i, count]


@kernel_costing(3.0, _operations)
def spread(
    chain: Chain,
    space: Space,
    table: Table,
    units: tuple[int, int],
    scale: Array,
    prior_offset: Array,
    scratch: Scratch,
    change: Array,
    cov: Array,
    of_dense: Array,
    out: Signals,
) -> None:
    """After `eliminate`, find the signals' moments from β's covariance and its mean's change.

    `of_dense` is the units' dense columns times their block of C. The sparse rows of C count twice
    where they meet those columns, which spares the dense rows. The chain's offsets view
    `out.offset`.
    """
    rows, block, d = scratch.rows, scratch.block, unsigned(table.dense.shape[1])
    top = unsigned(table.first_row[units[0]])
    for unit in range(units[0], units[1]):
        columns = table.columns[table.first_column[unit] : table.first_column[unit + 1]]
        start, stop = table.first_row[unit], table.first_row[unit + 1]
        count, first = unsigned(len(columns)), chain.first[start + 1]
        for i in range(count):
            scratch.means[i] = change[columns[i]]
        for i in range(d, count):
            whole = cov[columns[i]]
            for j in range(count):
                block[i, j] = whole[columns[j]]
            for j in range(d):
                block[i, j] *= 2
        for row in range(unsigned(start), unsigned(stop)):
            for k in _observations(chain, row):
                factor, mean = _inverse(scale, k), 0.0
                line = _fill(table, row, factor, rows, k - first, count + count)
                for j in range(d):
                    mean += rows[line, j] * scratch.means[j]
                    rows[line, count + j] = factor * of_dense[row - top, j]
                for entry in range(table.values.shape[1]):
                    i, value = table.slots[row, entry], factor * table.values[row, entry]
                    mean += value * scratch.means[i]
                    for j in range(count):
                        rows[line, count + j] += value * block[i, j]
                out.offset[unsigned(k)] = prior_offset[unsigned(k)] + mean
        _residualise(chain, space, start, stop, count + count, scratch)

        for line in range(unsigned(chain.first[stop + 1] - first)):
            own, total = unsigned(first) + line, 0.0
            shrink = 1 / (1 + space.sites.precision[own] * space.trace.variance[own])
            for j in range(count):
                total += rows[line, j] * rows[line, count + j]
            out.shared_variance[own] = max(total, 0.0) * shrink**2
            if len(out.first):
                for place in range(out.first[own], out.first[np.int64(own) + 1]):
                    out.loadings[place] = shrink * rows[line, place - out.first[own]]
    _given_shared(chain, space, table.first_row[units[0]], table.first_row[units[1]], out)


@subroutine
def _filter(chain: Chain, space: Space, start: int, stop: int) -> None:
    """Filter the rows of some whole units. Row r is the chain's stage r + 1."""
    steps.begin(chain.mean, chain.cov, space.work)
    kalman.advance(chain, start, space.work)
    kalman.forward(chain, space.sites, space.trace, start + 1, stop + 1, space.work)


@subroutine
def _given_shared(chain: Chain, space: Space, start: int, stop: int, out: Signals) -> None:
    """Smooth those rows' signals, at β's mean."""
    _filter(chain, space, start, stop)
    work = local_work(space.work)
    steps.clear_backward(work)
    for t in range(stop, start, -1):
        for back in range(chain.first[t + 1] - 1, chain.first[t] - 1, -1):
            k = unsigned(back)
            look = moments.look_at(chain, space.sites, space.trace, k, work)
            out.mean[k], out.bare_variance[k] = look.mean, look.bare_variance
            steps.pass_back(look, 0.0, 0.0, work)
        steps.retreat(chain, t - 1, work)


@inline
def _observations(chain: Chain, row: Index) -> range:
    return range(chain.first[row + unsigned(1)], chain.first[row + unsigned(2)])


@inline
def _inverse(scale: Array, k: int) -> float:
    return 1 / scale[unsigned(k if len(scale) > 1 else 0)]


@inline
def _damped(space: Space, k: Index) -> float:
    return space.sites.precision[k] / (1 + space.sites.precision[k] * space.trace.variance[k])


@inline
def _fill(table: Table, row: Index, factor: float, rows: Array, place: int, width: Index) -> Index:
    """Spell out a row of the design in the unit's columns, followed by zeros, and say where."""
    line, d = unsigned(place), unsigned(table.dense.shape[1])
    for j in range(d):
        rows[line, j] = factor * table.dense[row, j]
    for j in range(d, width):
        rows[line, j] = 0.0
    for entry in range(table.values.shape[1]):
        rows[line, table.slots[row, entry]] = factor * table.values[row, entry]
    return line


@subroutine
def _residualise(
    chain: Chain, space: Space, start: int, stop: int, width: Index, scratch: Scratch
) -> None:
    """Replace the B of a unit's rows by R(B), but for a factor of 1 / (1 + τ f) in each row.

    The filter takes what it carries out of a row, and adds what remains of the row to that. The
    smoother does the same, with the loadings and the gains swapped.
    """
    q, first, last = len(space.work.axis), chain.first[start + 1], chain.first[stop + 1] - 1
    rows, carried = scratch.rows, scratch.carried
    for is_forward in (True, False):
        for i in range(q):
            for j in range(width):
                carried[i, j] = 0.0
        t = start + 1 if is_forward else stop
        for turn in range(last + 1 - first):
            k = first + turn if is_forward else last - turn
            if not chain.first[t] <= k < chain.first[t + 1]:
                _decay(chain, t if is_forward else t - 1, q, width, carried)
                t += 1 if is_forward else -1
            own, line = unsigned(k), unsigned(k - first)
            for i in range(1, q):
                taken, _ = _shares(chain, space, own, i, is_forward)
                for j in range(width):
                    rows[line, j] -= taken * carried[i, j]
            taken, added = _shares(chain, space, own, 0, is_forward)
            for j in range(width):  # one loop for the first effect, which is usually the only one
                rest = rows[line, j] - taken * carried[0, j]
                rows[line, j], carried[0, j] = rest, carried[0, j] + added * rest
            for i in range(1, q):
                _, added = _shares(chain, space, own, i, is_forward)
                for j in range(width):
                    carried[i, j] += added * rows[line, j]


@inline
def _shares(chain: Chain, space: Space, k: Index, i: int, is_forward: bool) -> tuple[float, float]:
    """Return the share of effect i that a row loses, and that of the row's rest that it gains."""
    loading, gain = chain.design[chain.line[k], i], space.trace.gain[k, i]
    if is_forward:
        return loading, _damped(space, k) * gain
    return gain, _damped(space, k) * loading


@inline
def _decay(chain: Chain, t: int, q: int, width: Index, carried: Array) -> None:
    kind = unsigned(chain.step[t] if len(chain.transition) > 1 else 0)
    for i in range(q):
        rate = chain.transition[kind, 0, i]
        if rate != 1:
            for j in range(width):
                carried[i, j] *= rate
