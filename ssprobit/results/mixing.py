"""States and predictions that mix over draws of the parameters, one draw in memory at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ssprobit.data.history import History
from ssprobit.distributions import mixtures
from ssprobit.estimation.posterior import Posterior, systematic
from ssprobit.exceptions import ConvergenceWarning, collecting, warn
from ssprobit.inference import filters, smoothers
from ssprobit.inference.prediction.forecasts import Forecast
from ssprobit.inference.records import Filtered, Method, Mixture, Moments, Smoothed
from ssprobit.results import pointwise
from ssprobit.results.results import ProbitResults
from ssprobit.runtime import parallel
from ssprobit.runtime.memory import check_memory
from ssprobit.runtime.options import check_choice, check_count, interval_levels
from ssprobit.runtime.types import Array, Seed

Mixed = TypeVar("Mixed", bound="Mixing")


class Mixing(ProbitResults):
    @property
    def _sample(self) -> Posterior:
        assert self._posterior is not None
        return self._posterior

    def smooth(self: Mixed, method: str = "ep", **options: Any) -> Mixed:
        """Return new results, with "ep", "pfm" or "mf" at each draw of the parameters."""
        check_choice("smoother for a posterior", method, ("ep", "pfm", "mf"))
        results = self._with(smoother=Method(method, options), smoothed=None)
        results._smoothed  # noqa: B018
        return results

    def filter(self: Mixed, method: str = "ep", **options: Any) -> Mixed:
        """Return new results, with other options of the EP filter."""
        check_choice("filter for a posterior", method, ("ep",))
        return self._with(filter=filters.configure(method, options), filtered=None)

    def sample_states(self, nsim: int, rng: Seed = None, *, progress: bool | None = None) -> Array:
        """Draw whole paths (nsim, nobs, k_states), each at a draw of the parameters."""
        places, paths = zip(
            *((x, y) for x, _, y in self._joint_draws(nsim, rng, progress)), strict=True
        )
        return np.concatenate(paths)[np.argsort(np.concatenate(places))]

    def sample_filtered_state(self, nsim: int, rng: Seed = None, *, t: Any = -1) -> Array:
        """Draw row t's state (nsim, k_states) given the rows up to it, over the parameters."""
        stream = parallel.stream(rng)
        shares = self._shares(check_count("nsim", nsim), stream)
        draws = [part.sample_filtered_state(size, stream, t=t) for size, part in shares]
        return stream.permutation(np.concatenate(draws))

    def _parts(self) -> Iterator[tuple[float, Any]]:
        return zip(self._sample.shares, self._at(self._sample.components), strict=True)

    @property
    def _part_params(self) -> Array:
        return self._sample.params[self._sample.components]

    def _shares(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Any]]:
        picks, sizes = np.unique(systematic(self._sample.shares, count, rng), return_counts=True)
        order = rng.permutation(len(picks))
        return zip(
            sizes[order].tolist(), self._at(self._sample.components[picks[order]]), strict=True
        )

    def _at(self, positions: Array) -> Iterator[ProbitResults]:
        """Yield the results at some of the draws."""
        whole = self._history.whole
        offset = self._history.offset
        draws = self._sample.params[positions]
        for params, system in zip(draws, self._source.systems(whole, draws), strict=True):
            history = History(whole.sample, system).split(offset)
            estimates = replace(self._estimates, params=params, cov=None)
            yield _Part(
                self._source.at(params),
                history,
                estimates,
                smoother=self._smoother,
                filter=self._filter,
            )

    @cached_property
    def _smoothed(self) -> Smoothed:
        moments, unconverged, ends = _Moments(), 0.0, []
        for weight, part in self._parts():
            record = part._smoothed
            moments.add(weight, record.moments)
            unconverged += weight * (not record.converged)
            ends += (
                [part._last_state]
                if record.method == "ep" and filters.is_adaptive(self._filter)
                else []
            )
        _warn_if_many(unconverged)
        vars(self).update({"_last_states": ends} if ends else {})
        mixed = moments.result()
        return Smoothed(
            record.method, record.options, mixed, mixed.cov[-1], None, unconverged < 0.01
        )

    @cached_property
    def _filtered(self) -> Filtered:
        predicted, filtered, unconverged = _Moments(), _Moments(), 0.0
        probability: Any = 0.0
        llf_obs: Any = -np.inf
        for weight, part in self._parts():
            record = part._filtered
            predicted.add(weight, record.predicted)
            filtered.add(weight, record.filtered)
            probability += weight * part._one_step
            llf_obs = np.logaddexp(llf_obs, np.log(weight) + record.llf_obs)
            unconverged += weight * (not record.converged)
        _warn_if_many(unconverged)
        mixed = filtered.result()
        last = Mixture.normal(mixed.mean[-1], mixed.cov[-1])
        return Filtered(predicted.result(), mixed, last, probability, llf_obs, unconverged < 0.01)

    @cached_property
    def _last_states(self) -> list[Mixture]:
        with collecting():
            return [part._last_state for _, part in self._parts()]

    def _forecasts(
        self, origin: int, stop: int, ahead: History | None
    ) -> list[tuple[float, Forecast]]:
        whole = (ahead or self._history).whole
        later = (
            ahead and History(whole.sample, system).split(self._history.nobs)
            for system in self._source.systems(whole, self._part_params)
        )
        if origin < self.nobs:
            parts = zip(self._parts(), later, strict=True)
            return [(weight, part._forecast(origin, stop, each)) for (weight, part), each in parts]
        ends = zip(self._sample.shares, later, self._last_states, strict=True)
        return [(weight, Forecast(each.system, state)) for weight, each, state in ends if each]

    def _bands(self, stage: str, alpha: float, weights: Array, last_only: bool = False) -> Array:
        bands, shares = super()._bands(stage, alpha, weights, last_only), self._sample.shares
        check_memory(
            2.0 * bands[0].size * len(shares), "The states' intervals", "Ask for fewer states."
        )
        means, sds = np.empty((2, *bands[0].shape, len(shares)))
        for k, (_, part) in enumerate(self._parts()):
            means[..., k], sds[..., k] = part._spreads(stage, weights, last_only)
        for rows in parallel.chunks(len(means), 1000):
            bands[2:, rows] = [
                mixtures.quantile(shares, means[rows], sds[rows], x) for x in interval_levels(alpha)
            ]
        return bands

    def _joint_draws(
        self, nsim: int, rng: Seed, progress: bool | None = None
    ) -> Iterator[tuple[Array, ProbitResults, Array]]:
        """Yield draws of the parameters as results, with places among all the draws and paths."""
        stream, size = parallel.stream(rng), self.nperiods * self._system.k_states
        check_memory(
            2.0 * check_count("nsim", nsim) * size,
            f"{nsim:,} draws of the states",
            "Ask for fewer.",
        )
        free = stream.permutation(nsim)
        with parallel.progress_bar(nsim, "Drawing states", progress) as bar:
            for count, part in self._shares(nsim, stream):
                places, free = np.split(free, [count])
                yield places, part, part.sample_states(count, stream, progress=False)
                bar.update(count)

    def _posterior_draws(self, nsim: int, rng: Seed) -> pointwise.Draws:
        found = [
            (
                places,
                np.tile(part._estimates.params, (len(places), 1)),
                paths,
                part._pointwise(paths),
            )
            for places, part, paths in self._joint_draws(nsim, rng)
        ]
        places, params, states, by_row = zip(*found, strict=True)
        order = np.argsort(np.concatenate(places))
        variables = {"state": np.concatenate(states)[None, order]}
        for name, values in zip(self.param_names, np.concatenate(params)[order].T, strict=True):
            if name not in self.fixed_params:
                variables[name.replace("/", "|")] = values[None]
        known = [each for each in by_row if each is not None]
        return pointwise.Draws(
            variables, np.concatenate(known)[None, order] if len(known) == len(by_row) else None
        )


class _Part(ProbitResults):
    """Results at one draw. A draw from the posterior's tail is no cause for a warning."""

    @cached_property
    def _smoothed(self) -> Smoothed:
        return smoothers.smooth(self._history.whole.system, *self._smoother, quiet=True)

    @cached_property
    def _filtered(self) -> Filtered:
        with collecting():
            return self._run_filter(self._filter, False)

    @cached_property
    def _last_state(self) -> Mixture:
        """The smoother ends where the filter does, which spares a filter for each draw."""
        return self._settled_state() if filters.is_adaptive(self._filter) else self._filtered.last


class _Moments:
    """The mean and covariance of a mixture, accumulated about its first component's mean."""

    def __init__(self) -> None:
        self._sums: list[Array] = []

    def add(self, weight: float, moments: Moments) -> None:
        mean, cov = moments.mean, moments.cov
        self._sums = self._sums or [mean, np.zeros(mean.shape), np.zeros(cov.shape)]
        gap = mean - self._sums[0]
        self._sums[1] += weight * gap
        self._sums[2] += weight * (cov + gap[..., None] * gap[:, None])

    def result(self) -> Moments:
        origin, gap, square = self._sums
        return Moments(origin + gap, square - gap[..., None] * gap[:, None])


def _warn_if_many(unconverged: float) -> None:
    if unconverged >= 0.01:
        warn(
            f"The states are unreliable at {unconverged:.0%} of the posterior's draws. Smooth or "
            "filter at post.params to see why, and try tighter priors.",
            ConvergenceWarning,
        )
