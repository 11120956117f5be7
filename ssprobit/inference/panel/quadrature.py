"""Exact likelihoods and moments of units that have one static effect, given the shared unknowns.

The effect is sd z, for a standard normal z. A trapezoidal rule walks out from the mode of z. On the
same nodes, the score is the mean of the score given z, and the information is the mean information
given z less the variance of that score (Louis 1982).

With many trials those two terms would all but cancel. So z is made to follow the coefficients as
its mode does, which changes no integral: a design x becomes x - sd loading follow.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.distributions.families import intervals, laws, powers
from ssprobit.distributions.normal import LOG_ROOT_2PI
from ssprobit.inference.gaussian.chain import Bounds, Sites
from ssprobit.inference.gaussian.scalar_form import ScalarForm
from ssprobit.inference.panel.layout import Layout
from ssprobit.runtime import parallel
from ssprobit.runtime.compiled import inline, kernel_costing, subroutine, unsigned
from ssprobit.runtime.triangular import leading_dot
from ssprobit.runtime.types import Array

# The trapezoidal rule errs by about 1e-7 with steps of so many deviations. They must resolve the
# edge that a run of one outcome makes. Where that needs finer ones, as a huge variance does, the
# walk takes Gauss-Legendre panels instead, which narrow towards each edge.
_STEP, _FINEST_STEP = 1.1, 0.08
_EVEN, _PANEL = np.array([[0.5, 1.0]]), powers.PANEL  # rows of a node and its weight
_PANEL_WIDTH = 3.7  # in deviations, or in the widths of an edge
_NEGLIGIBLE = 15.0  # the fall in log density past which nothing counts
_NEAR_MODE, _MOST_STEPS = 0.1, 200  # a squared distance, in deviations; and Newton's steps to it
_BLOCK = 32  # nodes, whose scores are found together
_OPERATIONS = 400  # for an observation


class Posteriors(NamedTuple):
    """Of each unit's effect."""

    mean: Array
    variance: Array
    slopes: Array  # of the log-likelihood, in each observation's signal


class Integrals(NamedTuple):
    """What quadrature finds for each unit, and for each observation."""

    logs: Array
    mean: Array  # of z
    variance: Array
    by_variance: Array  # the slope of each of the `logs` in the effects' variance
    slopes: Array  # the means of the first and the negative second derivative in a signal
    curvatures: Array

    def posteriors(self, sd: float) -> Posteriors:
        return Posteriors(sd * self.mean, sd**2 * self.variance, self.slopes)


class Derivatives(NamedTuple):
    """In some coefficients, and then in the log of the variance."""

    score: Array
    information: Array


class Units(NamedTuple):
    """Observation k has the signal offset + loading u, where u ~ N(0, variance) is its unit's."""

    edges: Array  # (units + 1,): where each one's observations begin
    loading: Array
    bounds: Bounds
    variance: float

    @classmethod
    def of(cls, layout: Layout, form: ScalarForm, variance: float) -> "Units":
        """`form` is that of the own effects."""
        chain = form.chain
        return cls(layout.edges_in(chain), chain.design[chain.line, 0], form.bounds, variance)

    def sums(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.edges[:-1])

    def repeated(self, values: Array) -> Array:
        return values.repeat(np.diff(self.edges))

    def under(self, sites: Sites, offset: Array) -> Posteriors:
        """Return the normal posteriors that some sites give."""
        pull = sites.shift - sites.precision * offset
        variance = 1 / (1 / self.variance + self.sums(sites.precision * self.loading**2))
        mean = variance * self.sums(pull * self.loading)
        return Posteriors(
            mean, variance, pull - sites.precision * self.loading * self.repeated(mean)
        )

    def integrated(
        self,
        offset: Array,
        modes: Array,
        batches: list[tuple[int, int]],
        design: Array | None = None,
    ) -> tuple[Integrals, Derivatives]:
        """Move the `modes` of z from a guess, and integrate. A design has a row a coefficient."""
        out = Integrals(*np.empty((4, len(modes))), *np.empty((2, len(offset))))
        design = np.empty((0, len(offset))) if design is None else design

        def of_batch(units: tuple[int, int]) -> Derivatives:
            own, k = slice(self.edges[units[0]], self.edges[units[1]]), len(design)
            longest = np.diff(self.edges[units[0] : units[1] + 1]).max()
            total = Derivatives(np.zeros(k + 1), np.zeros((k + 1, k + 1)))
            work = _Work.of(design[:, own].copy(), longest)
            _integrate(self, units, offset, modes, work, out, total)
            total.information[:k, :k] += work.design * out.curvatures[own] @ work.design.T
            return total

        score, information = (
            np.sum(x, 0) for x in zip(*parallel.over(of_batch, batches), strict=True)
        )
        return out, Derivatives(score, np.tril(information) + np.tril(information, -1).T)


class _Work(NamedTuple):
    design: Array  # a batch's, less what z follows
    slopes: Array  # (observations, nodes) of one unit
    curvatures: Array
    nodes: Array  # z
    heights: Array
    follow: Array
    scores: Array  # (coefficients + 1, nodes)
    first: Array  # their moments over all the nodes
    second: Array

    @classmethod
    def of(cls, design: Array, longest: int) -> "_Work":
        size = len(design) + 1
        return cls(
            design,
            slopes=np.zeros((longest, _BLOCK)),
            curvatures=np.zeros((longest, _BLOCK)),
            nodes=np.zeros(_BLOCK),
            heights=np.zeros(_BLOCK),
            follow=np.zeros(size),
            scores=np.zeros((size, _BLOCK)),
            first=np.zeros(size),
            second=np.zeros((size, size)),
        )


@kernel_costing(3.0, lambda units, *_: _OPERATIONS * len(units.loading))
def _integrate(
    units: Units,
    which: tuple[int, int],
    offset: Array,
    modes: Array,
    work: _Work,
    out: Integrals,
    total: Derivatives,
) -> None:
    """Fill `out`, and add to the lower triangle of `total` all but the design's own products."""
    sd = np.sqrt(units.variance)
    for unit in range(which[0], which[1]):
        rows = units.edges[unit], units.edges[unit + 1]
        place = rows[0] - units.edges[which[0]]
        centre, precision, top = _mode(units, offset, rows, modes[unit], work)
        _take_out_following(units, rows, place, sd / precision, work)
        deviation, edge = 1 / np.sqrt(precision), _edge_width(units, rows)
        is_even = _STEP * edge > _FINEST_STEP * deviation
        rule = _EVEN if is_even else _PANEL
        for k in range(rows[0], rows[1]):
            out.slopes[k] = out.curvatures[k] = 0.0
        mass, first, second, heat, node = 0.0, 0.0, 0.0, 0.0, 0
        for side in range(1, -2, -2):
            start, rise, size, local = 0.0, 0.0, _STEP * min(deviation, edge), deviation
            while rise > -_NEGLIGIBLE:
                if not is_even:
                    free = _to_edge(units, offset, rows, centre + start) / 2
                    size = min(max(free, _PANEL_WIDTH * edge), _PANEL_WIDTH * local)
                for j in range(len(rule)):
                    gap = start + side * size * rule[j, 0]
                    log_density, pull, bend = _given(units, offset, rows, centre + gap, node, work)
                    rise, local = log_density - top, 1 / np.sqrt(1 + units.variance * bend)
                    height = size * rule[j, 1] * np.exp(rise)
                    mass, first = mass + height, first + height * gap
                    second, heat = second + height * gap**2, heat + height * (pull * pull - bend)
                    work.nodes[node], work.heights[node] = centre + gap, height
                    node += 1
                    if node == _BLOCK:
                        _add_nodes(rows, place, node, work, out)
                        node = 0
                start += side * size
        _add_nodes(rows, place, node, work, out)
        for k in range(rows[0], rows[1]):
            out.slopes[k], out.curvatures[k] = out.slopes[k] / mass, out.curvatures[k] / mass
        mean, variance = centre + first / mass, second / mass - (first / mass) ** 2
        modes[unit], out.mean[unit], out.variance[unit] = centre, mean, variance
        out.logs[unit] = top + np.log(mass) - LOG_ROOT_2PI
        # The first formula loses its digits where the data say little, and the second where much.
        square = variance + mean**2
        out.by_variance[unit] = 0.5 * ((square - 1) / sd**2 if precision > 2 else heat / mass)
        _add_unit(mass, mean, square, work, total)


@inline
def _given(
    units: Units, offset: Array, rows: tuple[int, int], z: float, node: int, work: _Work
) -> tuple[float, float, float]:
    """Return the log density of z and a unit's outcomes; and their slope and curvature in sd z."""
    bounds, effect = units.bounds, np.sqrt(units.variance) * z
    total, pull, bend = -0.5 * z * z, 0.0, 0.0
    for j in range(unsigned(rows[1] - rows[0])):
        k = unsigned(rows[0]) + j
        loading, sign = units.loading[k], bounds.sign[k]
        width, weight = intervals.at(bounds.width, k), powers.value(intervals.at(bounds.weight, k))
        signal = sign * (offset[k] + loading * effect)
        log_mass, slope, curvature = laws.summary(signal, width, laws.at(bounds.law, k))
        slope, curvature = weight * sign * slope, weight * curvature
        work.slopes[j, unsigned(node)], work.curvatures[j, unsigned(node)] = slope, curvature
        total += weight * log_mass
        pull, bend = pull + loading * slope, bend + loading * loading * curvature
    return total, pull, bend


@subroutine
def _mode(
    units: Units, offset: Array, rows: tuple[int, int], z: float, work: _Work
) -> tuple[float, float, float]:
    """Return it, and the precision and log density there, by Newton's steps within a bracket."""
    low, high, last, precision, top = -np.inf, np.inf, np.inf, 1.0, 0.0
    for _ in range(_MOST_STEPS):
        top, pull, bend = _given(units, offset, rows, z, 0, work)
        slope, precision = np.sqrt(units.variance) * pull - z, 1 + units.variance * bend
        if not slope * slope > _NEAR_MODE * precision:
            break
        # The precision is at least 1, so the mode lies within one slope.
        low, high = (z, min(high, z + slope)) if slope > 0 else (max(low, z + slope), z)
        step = slope / precision
        if abs(step) > 0.5 * last or not low <= z + step <= high:
            step = np.sinh(0.5 * (np.arcsinh(low) + np.arcsinh(high))) - z
        z, last = z + step, abs(step)
    return z, precision, top


@inline
def _edge_width(units: Units, rows: tuple[int, int]) -> float:
    """Return the deviation, in z, of the sharpest edge that a unit's outcomes may make."""
    trials, steepest = 1.0, 0.0
    for k in range(rows[0], rows[1]):
        trials += powers.value(intervals.at(units.bounds.weight, k))
        steepest = max(steepest, abs(units.loading[k]))
    return 1 / (steepest * np.sqrt(units.variance * (1 + 2 * np.log(trials))))


@subroutine
def _to_edge(units: Units, offset: Array, rows: tuple[int, int], z: float) -> float:
    """Return the distance from z to the nearest place where a likelihood bends."""
    bounds, sd, nearest = units.bounds, np.sqrt(units.variance), np.inf
    for k in range(rows[0], rows[1]):
        signal, slope = bounds.sign[k] * (offset[k] + units.loading[k] * sd * z), units.loading[k]
        width, weight = intervals.at(bounds.width, k), powers.value(intervals.at(bounds.weight, k))
        if slope != 0:
            distance = laws.to_edge(signal, width, laws.at(bounds.law, k), weight)
            nearest = min(nearest, distance / abs(sd * slope))
    return nearest


@inline
def _take_out_following(
    units: Units, rows: tuple[int, int], place: int, scale: float, work: _Work
) -> None:
    """With the curvatures at the mode at hand, find how it follows each coefficient."""
    count, loading = rows[1] - rows[0], units.loading[rows[0] :]
    for i in range(len(work.design)):
        x, follow = work.design[i, place:], 0.0
        for j in range(unsigned(count)):
            follow += scale * work.curvatures[j, 0] * loading[j] * x[j]
        for j in range(unsigned(count)):
            x[j] -= np.sqrt(units.variance) * loading[j] * follow
        work.follow[i] = follow
    for i in range(len(work.first)):
        work.first[i] = 0.0
        for j in range(i + 1):
            work.second[i, j] = 0.0


@subroutine
def _add_nodes(rows: tuple[int, int], place: int, count: int, work: _Work, out: Integrals) -> None:
    """Add so many nodes of the block to the sums. Each loop over it is a few vector operations."""
    heights, scores, size = work.heights, work.scores, len(work.design)
    for n in range(_BLOCK):
        heights[n] = heights[n] if n < count else 0.0
        scores[size, n] = 0.5 * (work.nodes[n] ** 2 - 1)
    for j in range(rows[1] - rows[0]):
        for n in range(count, _BLOCK):  # what another unit left there may be infinite
            work.slopes[j, n] = work.curvatures[j, n] = 0.0
        out.slopes[rows[0] + j] += leading_dot(heights, work.slopes[j], _BLOCK)
        out.curvatures[rows[0] + j] += leading_dot(heights, work.curvatures[j], _BLOCK)
    for i in range(size):
        score, follow = scores[i], work.follow[i]
        for n in range(_BLOCK):
            score[n] = follow * work.nodes[n]
        for j in range(rows[1] - rows[0]):
            x, slopes = work.design[i, place + j], work.slopes[j]
            for n in range(_BLOCK):
                score[n] += x * slopes[n]
    for i in range(size + 1):
        work.first[i] += leading_dot(heights, scores[i], _BLOCK)
        for j in range(i + 1):
            total = 0.0
            for n in range(_BLOCK):
                total += heights[n] * scores[i, n] * scores[j, n]
            work.second[i, j] += total


@inline
def _add_unit(mass: float, mean: float, square: float, work: _Work, total: Derivatives) -> None:
    size = len(work.design)
    for i in range(size + 1):
        total.score[i] += work.first[i] / mass
        for j in range(i + 1):
            if i < size:
                of_prior = work.follow[i] * work.follow[j]
            else:
                of_prior = work.follow[j] * mean if j < size else 0.5 * square
            spread = (work.second[i, j] - work.first[i] * work.first[j] / mass) / mass
            total.information[i, j] += of_prior - spread
