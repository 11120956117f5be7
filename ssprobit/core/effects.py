"""Random effects: a few states for each member of a group, kept apart from the shared states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssprobit.core.uneven_steps import geometric_sum
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array


@dataclass(frozen=True, eq=False)
class Effects:
    """Each row's signal gains loadings' u, for the q effects u of the row's member.

    Members are independent. A member's effects are N(0, cov) at its first row. Over each unit of
    time they are multiplied by `persistence`, and gain independent shocks of variance `shock`.
    """

    member: Array  # (n,): each row's, counted from zero
    loadings: Array  # (n, q)
    age: Array  # (n,): the time since the member's first row, or zero if the effects are static
    cov: Array
    persistence: Array
    shock: Array

    @property
    def size(self) -> int:
        """The number of effects that a member has."""
        return len(self.cov)

    @cached_property
    def count(self) -> int:
        """The number of members."""
        return int(self.member.max(initial=-1)) + 1

    @cached_property
    def moves(self) -> bool:
        return bool(self.age.any())

    def take(self, rows: slice | Array) -> "Effects":
        return replace(
            self, member=self.member[rows], loadings=self.loadings[rows], age=self.age[rows]
        )

    def over(self, gaps: Array) -> tuple[Array, Array]:
        """Return the diagonals (gaps, q) of the transition and the noise over some gaps."""
        gaps = gaps[:, None]
        return self.persistence**gaps, self.shock * geometric_sum(self.persistence**2, gaps)

    def cov_at(self, ages: Array) -> Array:
        """Return the prior covariances (ages, q, q) of a member's effects."""
        kept, gained = self.over(ages)
        return kept[:, :, None] * self.cov * kept[:, None] + stacks.dense(gained)

    def variances(self) -> Array:
        """Return what the effects add to each row's variance, before any outcome is seen."""
        ages, kind = np.unique(self.age, return_inverse=True)
        cov = stacks.take(self.cov_at(ages), kind)
        return ((self.loadings[:, None] @ cov)[:, 0] * self.loadings).sum(axis=1)

    def has_law_of(self, other: "Effects") -> bool:
        names = "cov", "persistence", "shock"
        return all(np.array_equal(getattr(self, x), getattr(other, x)) for x in names)

    def with_law_of(self, parts: Sequence["Effects"]) -> "Effects":
        """Return these rows with the law of some sets of effects, side by side."""
        if len(parts) == 1:
            return replace(
                self, cov=parts[0].cov, persistence=parts[0].persistence, shock=parts[0].shock
            )
        cov = parts[0].cov[None]
        for part in parts[1:]:
            cov = stacks.block_diagonal(cov, part.cov[None])
        return replace(
            self,
            cov=cov[0],
            persistence=np.concatenate([part.persistence for part in parts]),
            shock=np.concatenate([part.shock for part in parts]),
        )


def side_by_side(parts: Sequence[Effects]) -> Effects:
    """Return one set of effects for several that have the same members."""
    loadings, age = np.hstack([x.loadings for x in parts]), np.max([x.age for x in parts], axis=0)
    return replace(parts[0], loadings=loadings, age=age).with_law_of(parts)


def groupings(effects: Sequence[Effects]) -> list[list[int]]:
    """Return the positions of the sets of effects, gathered where they have the same members."""
    alike = (
        tuple(j for j, other in enumerate(effects) if np.array_equal(other.member, each.member))
        for each in effects
    )
    return [list(each) for each in dict.fromkeys(alike)]


def concatenate(parts: Sequence[Effects]) -> Effects:
    """Put one part's rows after another's."""
    member, loadings, age = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("member", "loadings", "age")
    )
    return replace(parts[-1], member=member, loadings=loadings, age=age)


def outermost(effects: Sequence[Effects]) -> Array | None:
    """Return each row's member in the grouping that holds all the others, or None if they cross."""
    outer = min(effects, key=lambda each: each.count).member
    return outer if all(is_nested(each.member, outer) for each in effects) else None


def is_nested(inner: Array, outer: Array) -> bool:
    """Whether all the rows with one inner label have the same outer one."""
    holder = np.zeros(inner.max() + 1, dtype=outer.dtype)
    holder[inner] = outer
    return np.array_equal(holder[inner], outer)
