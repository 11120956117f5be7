"""Exact draws of the latent variables: draw two halves, accept the pair by one test, and recurse.

docs/exact.md proves that the draws are exact. Nodes are numbered in post-order, so a subtree is a
range that ends at its root, and rejecting a join is a jump back to the start of that range.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ssprobit.distributions import tilting, truncated
from ssprobit.distributions.orthant import Estimate
from ssprobit.exceptions import BudgetError
from ssprobit.inference.exact import planning, segments
from ssprobit.inference.exact.segments import Join, Leaf, Segment
from ssprobit.inference.gaussian.chain import Chain
from ssprobit.inference.gaussian.kalman import Trace
from ssprobit.runtime import interrupts, triangular
from ssprobit.runtime.compiled import kernel_costing
from ssprobit.runtime.types import Array

_PILOT_PROPOSALS = 48
_LEAST_GAP = 1e-11  # between a canonical correlation and 1. Below it, rounding decides the law.


class Reference(NamedTuple):
    """The observations, and the point about which their latent density is expanded."""

    stage: Array  # of each
    sign: Array
    width: Array | None
    latent: Array  # z there
    gradient: Array  # of the Gaussian energy there
    precision: Array  # what EP says that knowing its sign adds
    trace: Trace  # of the Kalman filter that observes z


class _Nodes(NamedTuple):
    first: Array  # the first node of each one's subtree: itself for a leaf
    left: Array  # a join's left child; the right one is the node before it
    span: Array  # (nodes, 3): a leaf's first and last observation, and where its loading starts
    loading: Array
    tangents: Array
    widths: Array | None
    weights: Array  # (2p, observations): from values to a leaf's summary
    origin: Array  # (nodes, 2p): a leaf's summary when its values are zero
    maps: Array  # (nodes, 4p, 4p): from the children's summaries to u - v, and to the node's own


class Batch(NamedTuple):
    latent: Array  # z, (draws, observations)
    state: Array  # (draws, p): what z adds to the last stage's mean at the reference
    counts: Array  # (nodes, 2): the trials at each node, and those accepted


class TreeSampler:
    """Draws sign * z given that it is positive, by the cuts of a planned tree."""

    def __init__(self, chain: Chain, reference: Reference, tree: planning.Tree) -> None:
        self._chain, self._reference = chain, reference
        self._parts: list[tuple[Segment, Leaf | Join]] = []
        self._links: list[tuple[int, int, int, int]] = []
        self._outgoing = self._describe(tree).outgoing
        first, left, start, stop = np.array(self._links).T.copy()
        count, size, observed = len(first), 2 * len(chain.mean), len(reference.sign)
        self.is_leaf, self.start, self.stop = left < 0, start, stop
        packed = np.where(self.is_leaf, (stop - start) * (stop - start + 1) // 2, 0)
        self._nodes = _Nodes(
            first,
            left,
            np.c_[start, stop, packed.cumsum() - packed],
            loading=np.empty(packed.sum()),
            tangents=np.empty((observed, 3)),
            widths=None if reference.width is None else np.empty(observed),
            weights=np.empty((size, observed)),
            origin=np.zeros((count, size)),
            maps=np.zeros((count, 2 * size, 2 * size)),
        )
        self._order, self._scale = np.empty(observed, dtype=int), np.empty(observed)
        self._log_constant, self._proposals = 0.0, np.zeros(count)
        self.seconds = self._prepare(count - 1, np.zeros((size, size)))  # for one draw
        del self._parts

    def draw(self, count: int, rng: np.random.Generator, keep: bool = True) -> Batch:
        """Return independent draws. Without `keep`, their `latent` is left out."""
        nodes, size = self._nodes, self._nodes.origin.shape[1]
        values, roots = np.empty((count if keep else 1, len(self._order))), np.empty((count, size))
        counts = np.zeros((len(nodes.first), 2), dtype=np.int64)
        summaries = np.empty(nodes.origin.shape)
        work, position = np.empty(len(self._order) + 2 * size), np.zeros(2, dtype=np.int64)
        stride = int(truncated.SECONDS_PER_CALL / self.seconds * self._proposals[-1]) + 1
        allowance = truncated.OVERRUN * (count + 5) * self._proposals[-1]
        while position[0] < count:
            interrupts.stop_if_abandoned()
            if counts[self.is_leaf, 0].sum() > allowance:
                raise truncated.overrun_error()
            _advance(nodes, rng, stride, position, summaries, work, values, roots, counts)
        latent = values[:, self._order] * self._scale if keep else values[:0]
        return Batch(latent, np.einsum("bj,ij->bi", roots, self._outgoing), counts)

    def log_mass(self, counts: Array) -> Estimate:
        """Estimate the log of the orthant's probability, plus the energy at the reference."""
        trials, accepted = counts.T
        # Each node runs until it is accepted, for which these are unbiased.
        log_rates = special.digamma(accepted) - special.digamma(trials)
        # One more rejection is counted, or a node that had none would claim to have no error.
        variances = special.polygamma(1, accepted) - special.polygamma(1, trials + 1)
        return Estimate(self._log_constant + float(log_rates.sum()), math.sqrt(variances.sum()))

    def _describe(self, tree: planning.Tree) -> Segment:
        """Go up the tree, finding each node's base density."""
        first = len(self._parts)
        if isinstance(tree, range):
            reference, left, start, stop = self._reference, -1, tree.start, tree.stop
            precision = reference.precision[start:stop]
            part = segments.leaf(self._chain, reference.trace, reference.stage, tree, precision)
            self._parts.append(part)
        else:
            earlier, left = self._describe(tree[0]), len(self._parts) - 1
            self._parts.append(segments.join(earlier, self._describe(tree[1])))
            start, stop = self._links[left][2], self._links[-1][3]
        self._links.append((first, left, start, stop))
        return self._parts[-1][0]

    def _prepare(self, node: int, potential: Array) -> float:
        """Go down the tree. The node's target is its base times exp(-t' potential t / 2).

        Returns the predicted seconds for one draw of it.
        """
        part, size = self._parts[node][1], len(potential)
        if isinstance(part, Leaf):
            return self._prepare_leaf(node, part, potential)
        children, halves = (self._nodes.left[node], node - 1), (slice(size), slice(size, None))
        joint = part.coupling + part.summary.T @ potential @ part.summary
        first, second = (_root(np.eye(size) + joint[half, half]) for half in halves)
        cross = np.linalg.solve(first, np.linalg.solve(second, -joint[size:, :size]).T)
        left, correlations, right = np.linalg.svd(cross)
        if not correlations[0] < 1 - _LEAST_GAP:
            raise _too_wide()
        u, v = first @ left * np.sqrt(correlations), second @ right.T * np.sqrt(correlations)
        self._nodes.maps[node] = np.vstack([np.hstack([u.T, -v.T]), part.summary])

        seconds, spread = planning.PER_JOIN_PRODUCT * 8 * size**2, np.eye(size)
        for child, half, side in zip(children, halves, (u, v), strict=True):
            own = joint[half, half] - side @ side.T
            spread += side.T @ segments.tightened(self._parts[child][0].truncated, own) @ side
            seconds += self._prepare(child, own)
        retries = math.sqrt(abs(np.linalg.det(spread)))
        self._proposals[node] = retries * self._proposals[list(children)].sum()
        return retries * seconds

    def _prepare_leaf(self, node: int, leaf: Leaf, potential: Array) -> float:
        nodes = self._nodes
        reference = self._reference
        start, stop, offset = self._nodes.span[node]
        sign, latent, gradient = (
            x[start:stop] for x in (reference.sign, reference.latent, reference.gradient)
        )
        precision = np.eye(len(potential)) + potential
        log_volume = -np.log(_root(precision).diagonal()).sum()
        change = -np.linalg.solve(precision, potential)
        cov = leaf.cov + np.einsum(
            "ik,jk->ij", leaf.loading @ (change + change.T) / 2, leaf.loading
        )
        pull = np.einsum("ij,j->i", cov, gradient)
        widths = None if reference.width is None else reference.width[start:stop]
        sampler = truncated.TruncatedNormal(
            sign * (latent - pull), sign[:, None] * cov * sign, _PILOT_PROPOSALS, widths
        )
        tilt, packed = sampler.tilting, sampler.tilting.packed()
        self._log_constant += tilt.log_bound + log_volume + float(gradient @ pull) / 2

        to_latent = sign[tilt.order] * tilt.scale
        self._order[start + tilt.order] = np.arange(start, stop)
        self._scale[start + tilt.order] = to_latent
        nodes.loading[offset : offset + len(packed.loading)], nodes.tangents[start:stop] = packed[
            :2
        ]
        if nodes.widths is not None:
            nodes.widths[start:stop] = packed.widths
        nodes.weights[:, start:stop] = leaf.weights[tilt.order].T * to_latent
        nodes.origin[node] = -np.einsum("k,kj->j", latent, leaf.weights)
        self._proposals[node] = math.exp(min(-sampler.log_acceptance, 200.0))
        return self._proposals[node] * sampler.seconds_per_proposal


def _root(precision: Array) -> Array:
    try:
        return np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        raise _too_wide() from None


def _too_wide() -> BudgetError:
    return BudgetError(
        "The prior is so wide that rounding would spoil exact draws on a series of this length. "
        'Use a narrower prior, or method="mcmc".'
    )


def _operations(nodes: _Nodes, rng: Any, proposals: int, *_: Array) -> float:
    leaves = nodes.span[nodes.left < 0]
    return tilting.operations(proposals, float(np.mean(leaves[:, 1] - leaves[:, 0])))


@kernel_costing(1.2, _operations)
def _advance(
    nodes: _Nodes,
    rng: np.random.Generator,
    proposals: int,
    position: Array,
    summaries: Array,
    work: Array,
    values: Array,
    roots: Array,
    counts: Array,
) -> None:
    """Go on from `position`, a draw and a node, until `roots` is full or `proposals` are spent."""
    draw, node, size = position[0], position[1], summaries.shape[1]
    while draw < len(roots) and proposals > 0:
        counts[node, 0] += 1
        summary = summaries[node]
        if nodes.left[node] < 0:
            proposals -= 1
            start, stop = nodes.span[node, 0], nodes.span[node, 1]
            own = values[min(draw, len(values) - 1), start:stop]
            loading = nodes.loading[nodes.span[node, 2] :]
            if not tilting.propose(
                loading, nodes.tangents[start:stop], nodes.widths, start, rng, work, own
            ):
                continue
            for j in range(size):
                total = triangular.leading_dot(nodes.weights[j, start:], own, stop - start)
                summary[j] = nodes.origin[node, j] + total
        else:
            for j in range(size):
                work[j], work[size + j] = summaries[nodes.left[node], j], summaries[node - 1, j]
            distance = 0.0
            for j in range(size):
                distance += triangular.leading_dot(nodes.maps[node, j], work, 2 * size) ** 2
                summary[j] = triangular.leading_dot(nodes.maps[node, size + j], work, 2 * size)
            if not distance < 2 * rng.standard_exponential():
                node = nodes.first[node]
                continue
        counts[node, 1] += 1
        node += 1
        if node == len(summaries):
            for j in range(size):
                roots[draw, j] = summary[j]
            draw, node = draw + 1, 0
    position[0], position[1] = draw, node
