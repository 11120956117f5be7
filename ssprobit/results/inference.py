"""The states at one value of the parameters. The work is put off until it is needed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ssprobit.core.system import System
from ssprobit.data.history import History
from ssprobit.data.types import Key
from ssprobit.estimation.concentration import Concentration
from ssprobit.estimation.estimates import Estimates, LogLikelihood
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.posterior import Posterior
from ssprobit.exceptions import collecting
from ssprobit.inference import beliefs, filters, likelihoods, signals, smoothers
from ssprobit.inference.beliefs import Belief
from ssprobit.inference.records import Filtered, Method, Mixture, Moments, Run, Skews, Smoothed
from ssprobit.inference.signals import ByPeriod, Digest, SignalLaw
from ssprobit.results.span import Span
from ssprobit.results.uncertainty.errors import Errors
from ssprobit.results.uncertainty.shapes import Shapes
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import (
    check_count,
)
from ssprobit.runtime.types import Array, Seed
from ssprobit.specification.model.specification import Specification

STAGES = ("smoothed", "filtered", "predicted")
_MOST_SETTLING = 1e10  # origins, times observations, times the square of the states


class BestFit(NamedTuple):
    """The likelihood with every first value that has a default prior at its best."""

    llf: LogLikelihood
    first_values: int  # how many there are
    integrated: int  # those of them that move, which `Inference.llf` integrates over


class Inference:
    """One smoother, whose output covers the whole history, and one filter, for its latest rows.

    `known` may hold the `llf`, the records `smoothed` and `filtered`, a fit's `start` and
    `concentration`, and the `inherited` digest of the earlier rows.
    """

    posterior: Posterior | None = None

    def __init__(
        self,
        specification: Specification,
        history: History,
        estimates: Estimates,
        smoother: Method | None = None,
        filter: Method | None = None,
        **known: Any,
    ) -> None:
        self.specification, self.history, self.estimates = specification, history, estimates
        self.system, self.span = history.system, Span(specification, history)
        self.errors = Errors(self.span, estimates, known)
        self.smoother, self.filter = smoother or Method("ep", {}), filter or self._filter("ep", {})
        vars(self).update({name: value for name, value in known.items() if value is not None})

    @property
    def has_effects(self) -> bool:
        return bool(self.system.rows.effects)

    @property
    def is_corrected(self) -> bool:
        """Whether EP's normal laws are to be corrected where they are skewed."""
        return self.estimates.options.get("correction", True)

    def _filter(self, method: str, options: dict[str, Any]) -> Method:
        usual = {"correction": self.is_corrected} if method == "ep" else {}
        return filters.configure(method, usual | options)

    def known(self, name: str) -> Any:
        """Return an attribute if it has been computed, and else None."""
        return vars(self).get(name)

    def changed(self, **changes: Any) -> "Inference":
        """Return a copy with another smoother or filter, or without their records."""
        names = "smoother", "smoothed", "filter", "filtered", "concentration"
        kept = {name: self.known(name) for name in names}
        llf = None if self.history.earlier else self.known("llf")
        return self.on(self.history, self.estimates, **{**kept, "llf": llf, **changes})

    def on(self, history: History, estimates: Estimates, **known: Any) -> "Inference":
        """Return an inference of the same kind on other rows."""
        known = {"smoother": self.smoother, "filter": self.filter, **known}
        return type(self)(self.specification, history, estimates, posterior=self.posterior, **known)

    def smoothed_by(self, method: str, options: dict[str, Any]) -> "Inference":
        system = self.history.whole.system
        smoothed = smoothers.smooth(system, method, options, start=self.known("start"))
        return self.changed(smoother=Method(method, smoothed.options), smoothed=smoothed)

    def filtered_by(self, method: str, options: dict[str, Any]) -> "Inference":
        chosen = self._filter(method, options)
        return self.changed(
            filter=chosen, filtered=self.run_filter(chosen, options.get("progress"))
        )

    def extended(self, given: dict[str, Any]) -> "Inference":
        """Take a user's new rows, at the same parameters or the same draws of them."""
        history = self.specification.observe(self.history, self.estimates.params, given)
        if self.posterior is None and self.has_effects:
            digest = self._digest if filters.is_adaptive(self.filter) else None
            return self.on(history, self.errors.lent(), inherited=digest)
        filtered = None
        resumable = self.posterior is None and history.system.k_states == self.system.k_states
        if resumable and filters.can_resume(end := self.filtered.end, history.system):
            filtered = filters.run(self.filter, history.system, end)
        return self.on(history, self.errors.lent(), filtered=filtered)

    @cached_property
    def smoothed(self) -> Smoothed:
        return smoothers.smooth(self.history.whole.system, *self.smoother)

    @cached_property
    def filtered(self) -> Filtered:
        return self.run_filter(self.filter)

    @cached_property
    def llf(self) -> LogLikelihood:
        if self.history.earlier is not None:
            return LogLikelihood(
                float(self.filtered.llf_obs[self.history.lead + self.span.burn :].sum())
            )
        known = self.known("smoothed")
        if (
            known
            and known.correction
            and self.estimates.options.get("correction")
            and self.estimates.likelihood == "ep"
            and not (self.span.burn or self.span.description.own_likelihood)
            and not self.errors.concentration
        ):
            return LogLikelihood(known.llf + known.correction[0], None, *known.correction)
        return self._log_likelihood(self.errors.concentration.of(self.system))

    @cached_property
    def best_fit(self) -> BestFit:
        """What the criteria are made of."""
        if self.history.earlier is not None:
            return BestFit(self.llf, 0, 0)
        steady, values = self.errors.concentration, self.span.description.first_values
        if (values.is_unknown == values.steady_in(self.system)).all():
            return BestFit(self.llf, steady.count, 0)
        # Coefficients that are parameters give way to the first values, as static states do.
        system, names, p = self.system, self.estimates.names, self.system.k_states
        slopes = self.errors.intercept_slopes
        if free := [slopes[j] for j in slopes if names[j] not in self.estimates.fixed]:
            system = system.with_static_states(np.stack(np.broadcast_arrays(*free), axis=2), 0.0)
            values = values.followed_by(np.arange(p, system.k_states))
        every = Concentration.over(system, values, values.is_unknown, self.span.burn)
        count = int(np.count_nonzero(np.r_[every.states, every.separated] < p))
        llf, integrated = self._log_likelihood(system := every.of(system)), count - steady.count
        value = llf.value - likelihoods.gain_of_exact_fits(system, integrated)
        return BestFit(llf._replace(value=value), count, integrated)

    def _log_likelihood(self, system: System) -> LogLikelihood:
        own, estimates = self.specification.own(), self.estimates
        objective = Objective(own, estimates.likelihood, estimates.options)
        evaluation = objective.of_system(system).checked()
        value = evaluation.value + own.adjustment(estimates.params)
        return LogLikelihood(value, evaluation.error, *evaluation.correction)

    @cached_property
    def one_step(self) -> Array:
        """Each row's probabilities given the earlier periods."""
        if self.filtered.probability is not None:
            return self.filtered.probability
        return self.mixed_probabilities("predicted", 0, self.span.nobs)

    def mixed_probabilities(self, stage: str, start: int, stop: int) -> Array:
        return sum(  # type: ignore[return-value]
            weight * beliefs.by_row(part.beliefs(stage, start, stop), beliefs.marginal)
            for weight, part in self.parts()
        )

    def run_filter(
        self, method: Method, progress: bool | None = None, check: bool = True
    ) -> Filtered:
        """Filter the history from its start, and return the output for these rows."""
        before = self._digest_before(method) if self.has_effects else self.earlier_rows()
        return filters.run(method, self.system, before, progress, check)

    def earlier_rows(self) -> System | None:
        earlier = self.history.earlier
        return None if earlier is None else earlier.whole.system

    @cached_property
    def earlier_digest(self) -> Digest | None:
        """With random effects, what the default filter keeps of the rows before these."""
        earlier = self.history.earlier
        if earlier is None:
            return None
        digest = self.known("inherited") or smoothers.shortened(Digest(earlier.whole.system))
        is_stale = smoothers.is_stale(digest.then(self.system))
        return Digest(earlier.whole.system) if is_stale else digest

    @cached_property
    def _digest(self) -> Digest:
        return smoothers.shortened(self._digest_through(self.system))

    def _digest_before(self, method: Method) -> Digest | None:
        if filters.is_adaptive(method):
            return self.earlier_digest
        earlier = self.earlier_rows()
        return None if earlier is None else Digest(earlier)

    def _digest_through(self, rows: System) -> Digest:
        before = self._digest_before(self.filter)
        return Digest(rows) if before is None else before.then(rows)

    def parts(self) -> Iterator[tuple[float, "Inference"]]:
        """Yield the inferences at single values of the parameters that this mixes, with weights."""
        yield 1.0, self

    def at_params(self, params: Array, system: System, **methods: Any) -> "Inference":
        """Return a quiet one at other parameters, whose whole history has this `system`."""
        history = History(self.history.whole.sample, system).split(self.history.offset)
        estimates = replace(self.estimates, params=params, cov=None, lent_nodes=None)
        return _Quiet(self.specification, history, estimates, **methods)

    @property
    def part_params(self) -> Array:
        """The parameters of each of the `parts`."""
        return self.estimates.params[None]

    @property
    def part_shares(self) -> Array:
        return np.ones(1)

    def shares(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, "Inference"]]:
        """Yield the `parts`, each with its share of so many draws."""
        yield count, self

    def sample_states(self, nsim: int, rng: Seed, progress: bool | None = None) -> Array:
        draws = smoothers.sample(self.history.whole.system, self.smoothed, nsim, rng, progress)
        return draws[:, self.span.first_period :]

    def joint_draws(
        self, nsim: int, rng: Seed, progress: bool | None = None
    ) -> Iterator[tuple[Array, "Inference", Array]]:
        """Yield each of the `parts`, with its places among the draws, and its paths."""
        stream, size = parallel.stream(rng), self.span.nperiods * self.system.k_states
        check_memory(
            2.0 * check_count("nsim", nsim) * size,
            f"{nsim:,} draws of the states",
            "Ask for fewer.",
        )
        free = stream.permutation(nsim)
        with parallel.progress_bar(nsim, "Drawing states", progress) as bar:
            for count, part in self.shares(nsim, stream):
                places, free = np.split(free, [count])
                yield places, part, part.sample_states(count, stream, progress=False)
                bar.update(count)

    def sample_filtered_state(self, nsim: int, rng: Seed, t: Key) -> Array:
        nsim, position = check_count("nsim", nsim), self.span.position(t)
        if self.filter.name == "exact":
            system, row = self.history.whole.system, self.span.first_period + position
            return filters.draw_exactly(system, row, nsim, rng, self.filter.options["budget"])
        period, state = self.history.lead + position, self.filtered.last
        if period < self.system.nperiods - 1 and self.has_effects:
            head = self.history.whole.system.between(0, self.span.first_period + position + 1)
            state = filters.run(self.filter, head).last
        elif period < self.system.nperiods - 1:
            state = next(run for run in self.runs("filtered", period) if run.stop > period).at(
                period
            )
        return state.draw(nsim, parallel.stream(rng))

    def beliefs(self, stage: str, start: int, stop: int) -> Iterator[Belief]:
        """Yield the "predicted", "filtered" or "smoothed" beliefs about some rows."""
        if self.has_effects and stage == "smoothed":
            own = slice(self.history.offset + start, self.history.offset + stop)
            return self.smoothed_signals.beliefs(self.history.whole.system.take(own))
        if self.has_effects:
            return self._filtered_beliefs(stage, slice(start, stop))
        rows = self.system.take(slice(start, stop))
        return beliefs.about(rows, self.runs(stage, int(rows.rows.period.max())))

    @cached_property
    def smoothed_signals(self) -> smoothers.SmoothedSignals:
        """The smoother's posterior of any rows of the whole history."""
        return smoothers.signal_law(self.history.whole.system, self.smoothed, self.is_corrected)

    @cached_property
    def _filtered_beliefs(self) -> Any:
        return self.filtered.beliefs or self.run_filter(self.filter).beliefs

    @property
    def usual_stage(self) -> str:
        """What predictions are given by default. A panel without time has no earlier rows."""
        return "smoothed" if self.has_effects and not self.span.labels.timed else "predicted"

    def runs(self, stage: str, last: int) -> Iterator[Run]:
        """Yield beliefs about the periods of these rows' system, at least up to the `last`."""
        if stage == "smoothed":
            found = smoothers.runs(self.history.whole.system, self.smoothed, self.is_corrected)
            return (run._replace(start=run.start - self.history.start) for run in found)
        found = filters.runs(self.filter, self.system, self.filtered, self.earlier_rows, stage)
        return takewhile(lambda run: run.start <= last, found)

    def moments(self, stage: str) -> tuple[Moments, int]:
        """Return the moments of a stage, and the first of their periods that these results show."""
        if stage == "smoothed":
            return self.smoothed.moments, self.span.first_period
        return getattr(self.filtered, stage), self.history.lead

    def moment(self, stage: str, cov: bool) -> Array:
        moments, first = self.moments(stage)
        if not cov:
            return moments.mean[first:]
        covs, each = moments.cov[first:], np.eye(moments.mean.shape[1])
        if (shapes := self.shapes(stage, each)) is None:
            return covs
        stretch = shapes.stretch(np.sqrt(np.maximum(covariance.diagonal(covs), 0.0)))
        return covs * stretch[:, :, None] * stretch[:, None]

    def shapes(self, stage: str, weights: Array, only: int | None = None) -> Shapes | None:
        """Return the marginals of `weights` @ state, where EP's normal ones will not do.

        They are for all these results' periods, or `only` for that at a position.
        """
        if not len(weights) or (stage == "smoothed" and self._skews is None):
            return None
        periods = self._periods if only is None else self._periods[[only]]
        if stage == "smoothed":
            return Shapes.of(self._skews(weights, periods), weights, periods[0], len(periods))  # type: ignore[misc]
        found = filters.skews(
            self.filter, self.system, self.filtered, self.earlier_rows, stage, weights
        )
        first = periods[0] - self.span.first_period + self.history.lead
        return Shapes.of(found, weights, first, len(periods))

    @property
    def _periods(self) -> Array:
        """Those of these results, among the whole history's."""
        return self.span.first_period + np.arange(self.span.nperiods)

    @cached_property
    def _skews(self) -> Callable[[Array | None, Array], list[Skews]] | None:
        system = self.history.whole.system
        return smoothers.skews(system, self.smoothed) if self.is_corrected else None

    def state_at(self, stage: str, position: int) -> tuple[Array, Array]:
        """Return the mean and covariance of one of these results' periods."""
        moments, first = self.moments(stage)
        is_last = stage == "smoothed" and position == self.span.nperiods - 1
        period = first + position
        return moments.mean[period], self.smoothed.last_cov if is_last else moments.cov_at(period)

    def means(self, stage: str, last_only: bool) -> Array:
        """Return the states' means in these results' periods, or in the last alone."""
        return self.moment(stage, False)[: self.span.nperiods][-1 if last_only else 0 :]

    def spreads(self, stage: str, weights: Array, last_only: bool) -> tuple[Array, Array]:
        """Return the means and standard deviations (periods, combinations) of `weights` @ state.

        These are the engine's own, without any `shapes`.
        """
        moments, first = self.moments(stage)
        if last_only:
            variance = (weights @ self.smoothed.last_cov * weights).sum(axis=1)
            return moments.mean[-1:] @ weights.T, np.sqrt(np.maximum(variance, 0.0))[None]
        shown = slice(first, first + self.span.nperiods)
        return moments.mean[shown] @ weights.T, np.sqrt(moments.variances(weights)[shown])

    @property
    def static_moments(self) -> tuple[Array, Array]:
        """The static states' estimates and covariance, among all, given the parameters."""
        if self.errors.best:
            return self.errors.best.moments
        return self.smoothed.moments.mean[-1], self.smoothed.last_cov

    def joint_cov(self, params: list[int], states: list[int]) -> Array:
        """Return the covariance of some parameters, followed by some static states."""
        of_params = self.errors.cov[np.ix_(params, params)] if params else np.empty((0, 0))
        if not states:
            return of_params
        # A static state whose prior has no variance is known, and keeps its zeros.
        picks = 1.0 * (self.errors.static[:, None] == states)
        cross = self.cross_cov[params] @ picks if params else np.empty((0, len(states)))
        cov = np.block([[of_params, cross], [cross.T, picks.T @ self.static_covs[1] @ picks]])
        unknown = len(params) + np.flatnonzero(self.errors.undetermined @ picks)
        cov[unknown] = cov[:, unknown] = np.nan
        return cov

    @property
    def cross_cov(self) -> Array:
        """The covariance of the parameters with the unknown static states."""
        return self.static_covs[0]

    @cached_property
    def static_covs(self) -> tuple[Array, Array]:
        """See `Errors.of_static_states`."""
        return self.errors.of_static_states(self.static_moments[1])

    def laws(
        self, within: Array, ahead: History | None, anew: bool = False
    ) -> list[tuple[float, SignalLaw]]:
        """Return each part's weight and `law` of some rows of the sample, and then those ahead."""
        return [(1.0, self.law(*self.span.rows(within, ahead), anew))]

    def law(self, system: System, first: int | None, anew: bool = False) -> SignalLaw:
        """Return a system's law of signals, given the periods before its `first` or all rows.

        It follows from the filter's state, unless the earlier rows are to be solved `anew`.
        """
        if not (anew or self.has_effects):
            state = self.last_state if first is None else next(self.predicted([first]))
            return ByPeriod(system, state.widened(system.dynamics))
        known = self.system
        if first is not None:
            known = known.between(0, first + 1).seen_before(first)
        return signals.after(self._digest_through(known), system, self.filter)

    def laws_within(self, selections: list[Array], anew: bool) -> Iterator[SignalLaw]:
        """Yield the `law` of each selection of rows. Their first periods come in order."""
        systems, firsts = zip(*(self.span.rows(each, None) for each in selections), strict=True)
        if self.has_effects and filters.is_adaptive(self.filter):
            periods = [self.history.start + first for first in firsts]
            known = signals.digests_before(self.history.whole.system, periods)
            return map(partial(signals.after, method=self.filter), known, systems)
        if anew or self.has_effects:
            return map(partial(self.law, anew=True), systems, firsts)
        return map(ByPeriod, systems, self.predicted(list(firsts)))

    @cached_property
    def last_state(self) -> Mixture:
        settles = filters.needs_settling(self.filter, self.history.nobs, self.system)
        return self.settled_state() if settles else self.filtered.last

    def settled_state(self) -> Mixture:
        """Return the last state under EP's converged posterior."""
        smoothed, filtered = self.known("smoothed"), self.known("filtered")
        corrected = filters.is_corrected(self.filter)
        if (
            smoothed
            and smoothed.method == "ep"
            and smoothed.converged
            and smoothed.options["tol"] <= 1e-3
            and smoothed.point
        ):
            return smoothers.end_of(smoothed, corrected)
        if self.history.earlier is not None and filtered and filtered.end:
            return filters.settled_state(filtered)
        whole = self.history.whole.system
        return next(smoothers.settled_states(whole, [whole.nperiods - 1], corrected))

    def predicted(self, periods: list[int]) -> Iterator[Mixture]:
        """Yield the state of each of some periods, in order, given the periods before it."""
        history = self.history
        work = len(periods) * history.nobs * self.system.k_states**2
        settles = filters.needs_settling(self.filter, history.nobs, self.system)
        if settles and (work <= _MOST_SETTLING or len(periods) == 1):
            dynamics, before = (
                history.whole.system.dynamics,
                [history.start + t - 1 for t in periods],
            )
            ends, corrected = [t for t in before if t >= 0], filters.is_corrected(self.filter)
            states = smoothers.settled_states(history.whole.system, ends, corrected)
            first = Mixture.normal(dynamics.initial_mean, dynamics.initial_cov)
            for t in before:
                yield first if t < 0 else beliefs.carried(dynamics, next(states), t, t + 1)
            return
        runs = self.runs("predicted", periods[-1])
        run = next(runs)
        for t in periods:
            while run.stop <= t:
                run = next(runs)
            yield run.at(t)


class _Quiet(Inference):
    """At a draw or a trial value of the parameters, which is no cause for a warning."""

    @cached_property
    def smoothed(self) -> Smoothed:
        return smoothers.smooth(self.history.whole.system, *self.smoother, quiet=True)

    @cached_property
    def filtered(self) -> Filtered:
        with collecting():
            return self.run_filter(self.filter, False)

    @cached_property
    def last_state(self) -> Mixture:
        """The smoother ends where the filter does, which spares a filter for each draw."""
        return self.settled_state() if filters.is_adaptive(self.filter) else self.filtered.last
