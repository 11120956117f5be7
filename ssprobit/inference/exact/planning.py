"""Where to cut the observations so that exact draws cost least. No choice here alters their law."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ssprobit.distributions import truncated
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

# A leaf is a range of observations, and a join a pair of trees.
Tree: TypeAlias = "range | tuple[Tree, Tree]"

SHORTEST_CUT = 48  # fewer observations than this are one leaf
_LONGEST_LEAF = 6000
_MOST_SEARCHED = 128  # candidate cuts in one exhaustive search
_SET_UP_PER_LEAF, _SET_UP_PER_CUBE = 1e-3, 2e-9
PER_JOIN_PRODUCT = 1e-9


class Difficulty(NamedTuple):
    """What EP predicts of each observation."""

    join_loss: Array  # minus the log acceptance rate of a cut just before it
    leaf_loss: Array  # its share of minus the log acceptance rate of its leaf
    precision: Array  # its site's, which is near zero where its sign was certain
    row: Array


class Plan(NamedTuple):
    tree: Tree
    seconds: float


def join_losses(given_signs: Array, given_latent: Array) -> Array:
    """Return each row's `join_loss`, from its state's covariance given y and given z.

    A join is accepted at about the ratio of the two distributions' volumes.
    """
    wide, scale = covariance.correlation(given_signs)
    narrow = given_latent / scale[:, :, None] / scale[:, None]
    ridge = 1e-10 * np.eye(scale.shape[1])
    volumes = [np.linalg.slogdet(each + ridge)[1] for each in (wide, narrow)]
    return np.maximum(volumes[0] - volumes[1], 0.0) / 2


def plan(difficulty: Difficulty, nsim: int, k_states: int) -> Plan:
    """Return the tree with the least predicted cost, which may have no cut."""
    planner = _Planner(difficulty, k_states)
    tree, (per_draw, set_up) = planner.best(0, len(planner.edges) - 1, nsim)
    return Plan(tree, nsim * per_draw + set_up)


def floats(tree: Tree) -> float:
    """Return the most numbers that preparing a tree's leaves holds at once."""

    def sizes(part: Tree) -> list[int]:
        return [len(part)] if isinstance(part, range) else sizes(part[0]) + sizes(part[1])

    squares = np.array(sizes(tree), dtype=float) ** 2
    return 1.5 * squares.sum() + 8 * squares.max()


class _Planner:
    """A cost is two numbers: the seconds of one draw, and of the set-up. Ranges index `edges`."""

    def __init__(self, difficulty: Difficulty, k_states: int) -> None:
        count, losses = len(difficulty.row), difficulty.join_loss
        stride = 8 if count <= 8 * _MOST_SEARCHED else 16
        # Each stride offers its best cut. One between rows leaves a row's own noise whole.
        penalty = np.where(np.diff(difficulty.row, prepend=-1) == 0, 1e3, 0.0)
        usable = (losses + penalty)[
            stride // 2 : stride // 2 + max(count // stride - 1, 0) * stride
        ]
        cuts = usable.reshape(-1, stride).argmin(axis=1) + np.arange(
            stride // 2, stride // 2 + len(usable), stride
        )
        self.edges = np.r_[0, cuts if count >= SHORTEST_CUT else [], count].astype(int)
        self._retries = np.exp(np.r_[losses, 0.0][self.edges])
        self._loss, self._informative = (
            np.r_[0.0, each.cumsum()][self.edges]
            for each in (difficulty.leaf_loss, np.minimum(2 * difficulty.precision, 1.0))
        )
        self._per_join = PER_JOIN_PRODUCT * 32 * k_states**2

    def best(self, first: int, last: int, draws: float) -> tuple[Tree, Array]:
        """Plan for a range that will be drawn so many times."""
        if last - first <= _MOST_SEARCHED:
            return self._searched(first, last, draws)
        # Cost grows as a power of the length, which says how much balance is worth.
        power = 1 + np.log2(np.median(self._retries[first + 1 : last]))
        margin = (last - first) // 8
        cuts = np.arange(first + margin, last - margin)
        share = (cuts - first) / (last - first)
        cut = int(cuts[np.argmin((share**power + (1 - share) ** power) * self._retries[cuts])])
        retries = self._retries[cut]
        left, left_cost = self.best(first, cut, draws * retries)
        right, right_cost = self.best(cut, last, draws * retries)
        split = (left_cost + right_cost + [self._per_join, 0]) * [retries, 1]
        whole = self._leaf_cost(np.array(first), np.array(last))
        if whole @ [draws, 1] <= split @ [draws, 1]:
            return range(self.edges[first], self.edges[last]), whole
        return (left, right), split

    def _searched(self, first: int, last: int, draws: float) -> tuple[Tree, Array]:
        """Find the best tree by dynamic programming over (length, start) and (length, end)."""
        size = last - first
        starts, lengths = np.meshgrid(np.arange(first, last + 1), np.arange(size + 1))
        ends = np.minimum(starts + lengths, last)
        by_start, retries = self._leaf_cost(starts, ends), self._retries[ends]
        by_end, choice = np.empty_like(by_start), np.zeros(ends.shape, dtype=int)
        for length in range(1, size + 1):
            count = size - length + 1
            options = by_start[:, length:0:-1, :count].copy()  # the leaf, then ever shorter lefts
            options[:, 1:] += by_end[:, 1:length, length:]
            options[0, 1:] = (options[0, 1:] + self._per_join) * retries[
                length - 1 : 0 : -1, :count
            ]
            choice[length, :count] = best = (draws * options[0] + options[1]).argmin(axis=0)
            by_start[:, length, :count] = by_end[:, length, length:] = options[
                :, best, range(count)
            ]

        def tree(start: int, length: int) -> Tree:
            if right := choice[length, start]:
                return tree(start, length - right), tree(start + length - right, right)
            return range(self.edges[first + start], self.edges[first + start + length])

        return tree(0, size), by_start[:, size, 0]

    def _leaf_cost(self, first: Array, last: Array) -> Array:
        size = self.edges[last] - self.edges[first]
        loss = np.clip(self._loss[last] - self._loss[first], 1e-6, 200.0)
        # The informative coordinates come first, and a proposal is dropped at the first failure.
        failures = np.expm1(loss)
        reached = (self._informative[last] - self._informative[first]) * (1 / loss - 1 / failures)
        seconds = _proposal_seconds(size) + failures * _proposal_seconds(reached + 1)
        set_up = _SET_UP_PER_LEAF + _SET_UP_PER_CUBE * size.astype(float) ** 3
        return np.array([seconds, np.where(size > _LONGEST_LEAF, 1e200, set_up)])


def _proposal_seconds(size: Array) -> Array:
    return size * (truncated.PER_COORDINATE + truncated.PER_PRODUCT * size / 2)
