"""A `System` as the kernels take it. Every engine starts here."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ssprobit.core.observations import Observations
from ssprobit.core.rows import SparseDesign
from ssprobit.core.system import System
from ssprobit.inference.gaussian import correlated_noise, deferred, rounding, trials, wide_priors
from ssprobit.inference.gaussian.chain import Bounds, Chain, Sites, as_rows, constant
from ssprobit.runtime import algebra as la
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.types import Array

SAME_BASIS = np.empty((0, 0))
_SINGULAR, _ILL_CONDITIONED = 1e-14, 1e-4  # the share of a state's variance that the others leave
_FOLLOW_THE_DYNAMICS = ("step_kind", "coordinates", "tempered", "shocks")


class Coordinates(NamedTuple):
    """How a chain's states stand for the system's, which a filter keeps when it resumes."""

    basis: Array  # the system's states are basis @ θ; empty for the identity
    linked: Array  # the series whose shared noise follows them
    shares: Array | None = None  # see `wide_priors`; None until they are known

    def have_room_for(self, rows: System, earlier: System) -> bool:
        """Whether later rows need no states but those of the earlier ones."""
        linked = correlated_noise.linked_series(rows.rows.noise)
        return rows.k_states == earlier.k_states and set(linked) <= set(self.linked)


class Stages(NamedTuple):
    first: Array  # (stages + 1,): where each one's observations begin
    opening: Array  # (periods + 1,): each period's first stage


class ScalarForm:
    """Each series is divided by the scale of its independent noise.

    `order`, if given, asks for `single_trials`. With `stepwise` each has a stage of its own,
    as each row has where the noise is correlated.
    """

    def __init__(
        self,
        system: System,
        order: str | None = None,
        *,
        stepwise: bool = False,
        coordinates: Coordinates | None = None,
    ) -> None:
        assert not system.rows.effects, "random effects are unfolded, or solved for by unit"
        rounding.check_prior(system)
        self.system = system
        self._given = coordinates
        self._coordinates = coordinates or Coordinates(
            self._better_basis(system.first_spread),
            correlated_noise.linked_series(system.rows.noise),
        )
        self.basis, self.linked, _ = self._coordinates
        if order is None:
            self.observations, begins = system.observations, None
        else:
            self.observations, begins = trials.single_trials(system, order)
        self.stages = _stages(system, self.observations, stepwise or len(self.linked) > 0, begins)

        variance, self._shared = covariance.diagonal(system.rows.noise), None
        if len(self.linked):
            variance, self._shared = correlated_noise.split(system.rows.noise, self.linked)
        self._sd = np.sqrt(variance)
        self.scale = self.at_observations(self._sd)
        width = self.observations.width
        self.bounds = Bounds(
            constant(self.observations.sign),
            None if self.observations.are_single else constant(self.observations.weight),
            None if width is None else constant(width / self.scale),
            None if self.observations.law is None else constant(self.observations.law),
        )
        self.chain = self._chain()

    def of(self, system: System) -> "ScalarForm":
        """Return the form of another system, such as a search asks for again and again.

        Where only the dynamics and the intercept differ, all the rest is shared with this one.
        """
        if system is self.system:
            return self
        rows, own = system.rows, self.system.rows
        is_alike = (
            rows.design is own.design and rows.noise is own.noise and rows.period is own.period
        )
        is_alike = is_alike and system.outcomes is self.system.outcomes and not len(self.linked)
        if not is_alike or len(self.basis) or len(self._better_basis(system.first_spread)):
            return ScalarForm(system, coordinates=self._given)
        twin = object.__new__(ScalarForm)
        vars(twin).update(vars(self), system=system)
        for name in _FOLLOW_THE_DYNAMICS:
            vars(twin).pop(name, None)
        twin.chain = twin._chain(self.chain.offset if rows.intercept is own.intercept else None)
        if wide_priors.is_narrow(
            twin.chain, self._reach
        ):  # as it usually is, which saves the checks
            twin.coordinates = self._coordinates._replace(shares=wide_priors.UNTEMPERED)
            twin.tempered = twin.chain
        else:
            rounding.check_prior(system)
        return twin

    @property
    def free(self) -> Array:
        """The system's free directions, in the states of the tempered chain."""
        free = self.system.free
        if len(self.basis):
            free = stacks.widened(free, len(self.basis)) @ self.inverse.T
        return stacks.widened(free, len(self.tempered.mean))

    def moved(self, distances: Array) -> "ScalarForm":
        """Return the form whose first mean lies so far along the `free` directions."""
        if not len(distances):
            return self
        twin, mean = object.__new__(ScalarForm), self.tempered.mean + distances @ self.free
        vars(twin).update(vars(self))
        twin.chain = twin.tempered = self.chain._replace(
            mean=constant(mean[: len(self.chain.mean)])
        )
        if self.tempered is not self.chain:
            twin.tempered = self.tempered._replace(mean=constant(mean))
        return twin

    @property
    def count(self) -> int:
        """The number of observations."""
        return len(self.observations)

    @property
    def nstages(self) -> int:
        return len(self.stages.first) - 1

    @property
    def closing(self) -> slice | Array:
        """Each period's last stage."""
        return slice(None) if self.nstages == self.system.nperiods else self.stages.opening[1:] - 1

    @cached_property
    def stage(self) -> Array:
        """Each observation's stage."""
        return np.arange(self.nstages).repeat(np.diff(self.stages.first))

    @cached_property
    def step_kind(self) -> Array:
        """The kind of the dynamics' step out of each stage. Within a period it is one more."""
        dynamics = self.system.dynamics
        if self.nstages == dynamics.nperiods:
            return dynamics.step
        kind = np.full(self.nstages, dynamics.kinds, dtype=np.uint32)
        kind[self.closing] = dynamics.step
        return kind

    @cached_property
    def log_constant(self) -> float:
        system = self.system
        return float(
            system.outcomes.log_constant.sum() + self.log_jacobians.sum() + system.log_factor
        )

    @cached_property
    def log_jacobians(self) -> Array:
        """What dividing by the scale takes out of each period's log density."""
        seen, points = self.observations, self.observations.points
        terms = -seen.weight[points] * np.log(stacks.take(self.scale, points))
        return np.bincount(self.system.rows.period[seen.row[points]], terms, self.system.nperiods)

    def check_shrinkage(self, precision: Array, variance: Array) -> None:
        """Refuse sites that leave too little of a variance, beside the series' resolution."""
        if self._sharpness is not None:
            variance = variance.copy()
            variance[: self.count] *= self.at_observations(self._sharpness)
        rounding.check_shrinkage(precision, variance)

    @cached_property
    def _sharpness(self) -> Array | None:
        """The noise's share of each series' resolution, or None where it is all of it."""
        shares = covariance.diagonal(self.system.rows.noise) / self.system.resolution
        return shares if (shares != 1).any() else None

    @cached_property
    def coordinates(self) -> Coordinates:
        if self._coordinates.shares is not None:
            return self._coordinates
        chain, largest = self.chain, self.system.rows.largest_loading / self._sd.min()
        if self._sharpness is not None:
            lines = chain.design.reshape(-1, self.system.k_endog, chain.design.shape[1])
            blunt = lines * np.sqrt(self._sharpness.max(axis=0))[:, None]
            chain = chain._replace(design=blunt.reshape(chain.design.shape))
        if len(self.basis) or chain is not self.chain:
            largest = np.fmax.reduce(np.abs(chain.design), None)
        return self._coordinates._replace(shares=wide_priors.shrinkage(chain, largest))

    @property
    def shares(self) -> Array:
        assert self.coordinates.shares is not None
        return self.coordinates.shares

    @cached_property
    def tempered(self) -> Chain:
        """The chain for passes that use N. Its sites come from `with_release`."""
        return wide_priors.tempered(self.chain, self.shares)

    def with_release(self, sites: Sites) -> Sites:
        return wide_priors.with_release(sites, self.shares)

    def for_covariances(self, sites: Sites) -> tuple[Chain, Sites]:
        """Return the chain for smoothed covariances, and its sites, from those of `tempered`.

        A measured series may be far more precise than its steps suggest, as a close regression is.
        """
        if self._sharpness is None:
            return self.tempered, sites
        shares = wide_priors.beside_shocks(self.chain)
        if not (shares < (self.shares if len(self.shares) else 1.0)).any():
            return self.tempered, sites
        own = Sites(sites.precision[: self.count], sites.shift[: self.count])
        return wide_priors.tempered(self.chain, shares), wide_priors.with_release(own, shares)

    @cached_property
    def shocks(self) -> Array:
        """(kinds, r, p): how each standard normal shock moves the state."""
        dynamics, p = self.system.dynamics, len(self.chain.mean)
        check_memory(4.0 * dynamics.kinds * p * p, f"Drawing {p} states", 'Use method="ep".')
        loading = dynamics.selection @ covariance.root(stacks.dense(dynamics.state_cov))
        loading = self._by_stage(self.inverse @ loading if len(self.basis) else loading, 0.0)
        if self._shared is not None:
            loading = stacks.block_diagonal(loading, covariance.root(self._next_noise()))
        return constant(covariance.transposed(loading))

    @cached_property
    def inverse(self) -> Array:
        return linalg.solve_triangular(self.basis, np.eye(len(self.basis)), lower=True)

    def at_observations(self, table: Array) -> Array:
        """Return each observation's entry of a stack (n or 1, m). A single one stays single."""
        if table.size == 1:
            return table.reshape(1)
        return table.ravel()[self._entries(len(table))]

    def dense_design(self) -> Array:
        """Return each observation's design (observations, p)."""
        chain = self.chain
        if chain.columns is None:
            return chain.design[chain.line]
        values, columns = chain.design[chain.line, None], chain.columns[chain.line, None]
        return SparseDesign(values, columns, len(chain.mean)).dense()[:, 0]

    def own_means(self, values: Array) -> Array:
        """Return the system's own states, from the chain's on the last axis."""
        values = values[..., : self.system.k_states]
        return values @ self.basis.T if len(self.basis) else values

    def own_moments(self, mean: Array, cov: Array) -> tuple[Array, Array]:
        """Like `own_means`, for means and covariances."""
        cov = cov[..., : self.system.k_states, : self.system.k_states]
        return self.own_means(mean), self.basis @ cov @ self.basis.T if len(self.basis) else cov

    def to_latent(self, sites: Sites) -> Sites:
        """Move sites of single trials to z itself, where they hold however the noise is split."""
        inflation = 1 / (np.maximum(1 - sites.precision, 1e-15) * self.scale)
        return Sites(sites.precision * inflation / self.scale, sites.shift * inflation)

    def from_latent(self, sites: Sites) -> Sites:
        """Undo `to_latent`."""
        precision = sites.precision * self.scale**2
        return Sites(precision / (1 + precision), sites.shift * self.scale / (1 + precision))

    def _entries(self, slices: int) -> Array:
        """Return each observation's position in a flattened stack (slices, m)."""
        row, series, m = self.observations.row, self.observations.series, self.system.k_endog
        return series if slices == 1 else row if m == 1 else row * m + series

    def _chain(self, offset: Array | None = None) -> Chain:
        dynamics = self.system.dynamics
        transition, drift, noise = dynamics.transition, dynamics.intercept, dynamics.noise
        mean, cov = dynamics.initial_mean, dynamics.initial_cov
        if len(self.basis):
            inverse, identity = self.inverse, np.eye(len(mean))
            transition = identity + inverse @ (stacks.dense(transition) - identity) @ self.basis
            rotated = (self.basis != identity).any(axis=1) & (not len(self.system.free))
            cov = np.where(np.outer(rotated, rotated), identity, inverse @ cov @ inverse.T)
            transition, noise = (
                stacks.compact(transition),
                inverse @ stacks.dense(noise) @ inverse.T,
            )
            drift, mean = drift @ inverse.T, inverse @ mean
        transition = self._by_stage(transition, 1.0 if transition.ndim == 2 else np.eye(len(mean)))
        drift, noise = self._by_stage(drift, 0.0), self._by_stage(noise, 0.0)
        if self._shared is not None:
            nothing = np.zeros((1, len(self.linked)))
            transition = stacks.block_diagonal(transition, nothing)
            drift = stacks.block_diagonal(drift, nothing)
            noise = stacks.block_diagonal(noise, self._next_noise())
            mean, cov = np.r_[mean, nothing[0]], linalg.block_diag(cov, self._row_noise()[0])

        design, line, columns, first = self._layout
        if offset is None:
            intercept = self.at_observations(self.system.rows.intercept)
            offset = constant((intercept - self.observations.origin) / self.scale)
        mixes, rows = transition.ndim == 3, as_rows(transition)
        return Chain(
            design=design,
            line=line,
            offset=offset,
            columns=columns,
            first=first,
            step=constant(
                np.arange(self.nstages) if self._noise_varies else self.step_kind, np.uint32
            ),
            transition=rows,
            reverse=as_rows(covariance.transposed(transition)) if mixes else rows,
            drift=constant(drift),
            noise=as_rows(noise),
            mean=constant(mean),
            cov=constant(cov),
            moves=mixes or bool(np.count_nonzero(transition != 1)),
            batch=deferred.batch_for(columns, len(mean)),
        )

    @cached_property
    def _layout(self) -> tuple[Array, Array, Any, Array]:
        """The chain's design, lines, columns and first observations."""
        design, columns = self._design()
        line = constant(self._entries(len(design)), np.uint32)
        first = constant(np.append(self.stages.first, self.count), np.int64)
        return constant(design.reshape(-1, design.shape[2])), line, columns, first

    def _better_basis(self, cov: Array) -> Array:
        """Return the loaded states' Cholesky factor, if they nearly determine one another.

        An uncentred regressor does that, and a signal's variance would then lose every digit.
        A sparse design keeps its basis, since another would fill it.
        """
        if covariance.is_diagonal(cov) or isinstance(self.system.rows.design, SparseDesign):
            return SAME_BASIS
        own = np.flatnonzero(self._loaded * cov.diagonal() > 0)
        block = cov if len(own) == len(cov) else cov[own[:, None], own]
        factor, failed = lapack.dpotrf(block, lower=True) if len(own) > 1 else (block, True)
        if (
            failed
            or not _SINGULAR < (factor.diagonal() ** 2 / block.diagonal()).min() < _ILL_CONDITIONED
        ):
            return SAME_BASIS
        basis = np.eye(len(cov))
        basis[own[:, None], own] = factor
        return basis

    @cached_property
    def _loaded(self) -> Any:
        return self.system.rows.dense_design.any(axis=(0, 1))

    @cached_property
    def _reach(self) -> float:
        """The most that a unit of a state's variance adds to a signal's, over its resolution."""
        return self.system.rows.largest_loading**2 / self.system.resolution.min()

    def _design(self) -> tuple[Array, Array | None]:
        rows, columns = self.system.rows, None
        plain = not len(self.basis) and not len(self.linked)
        if isinstance(rows.design, SparseDesign) and plain and self.system.k_states > la.UNROLLED:
            design = rows.design.values
            columns = constant(rows.design.columns.reshape(-1, design.shape[2]), np.uint32)
        else:
            design = rows.dense_design @ self.basis if len(self.basis) else rows.dense_design
        if len(self.linked):
            picks = np.eye(self.system.k_endog)[None, :, self.linked]
            design = np.concatenate([design, stacks.repeated(picks, len(design))], axis=2)
        return design / self._sd[..., None] if np.count_nonzero(self._sd != 1) else design, columns

    @property
    def _noise_varies(self) -> bool:
        return self._shared is not None and len(self._shared) > 1

    def _by_stage(self, stack: Array, idle: Array | float) -> Array:
        """Add the step within a period, which leaves the state alone."""
        dynamics = self.system.dynamics
        if self.nstages > dynamics.nperiods and (len(stack) > 1 or (stack != idle).any()):
            idle = np.broadcast_to(idle, (1, *stack.shape[1:]))
            stack = np.concatenate([stacks.repeated(stack, dynamics.kinds), idle])
        return stacks.take(stack, self.step_kind) if self._noise_varies else stack

    def _row_noise(self) -> Array:
        """Return the shared noise of each stage's row. Where it has none, any will do."""
        assert self._shared is not None
        rows = np.append(self.observations.row, 0)[self.stages.first[:-1]]
        return stacks.take(self._shared, rows)

    def _next_noise(self) -> Array:
        """The step out of a stage makes the noise of the next. The last leads nowhere."""
        return np.roll(self._row_noise(), -1, axis=0)


def pooled(system: System, sites: Sites) -> Sites:
    """Join the sites of a system's observations into one on each row's and series' own signal."""
    seen, m = system.observations, system.k_endog
    noise = stacks.repeated(covariance.diagonal(system.rows.noise), system.nobs)[
        seen.row, seen.series
    ]
    precision = sites.precision / noise
    shift = sites.shift / noise**0.5 + precision * seen.origin
    place = seen.row * m + seen.series
    return Sites(*(np.bincount(place, each, system.nobs * m) for each in (precision, shift)))


def _stages(
    system: System, observations: Observations, split: bool, begins: Array | None
) -> Stages:
    periods = system.rows.period[observations.row]
    first = np.zeros(system.nperiods + 1, dtype=np.int64)
    np.cumsum(np.bincount(periods, minlength=system.nperiods), out=first[1:])
    if not split:
        return Stages(first, np.arange(system.nperiods + 1))
    begins = np.diff(observations.row, prepend=-1) != 0 if begins is None else begins
    later = np.flatnonzero(begins & (np.diff(periods, prepend=-1) == 0))
    extra = np.bincount(periods[later] + 1, minlength=system.nperiods + 1).cumsum()
    return Stages(np.sort(np.r_[first, later]), np.arange(system.nperiods + 1) + extra)
