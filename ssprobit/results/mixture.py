"""States and predictions that mix over values of the parameters. Many are not kept in memory."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from ssprobit.core.system import System
from ssprobit.data.history import History
from ssprobit.data.types import Key
from ssprobit.estimation.estimates import Estimates, Nodes
from ssprobit.estimation.posterior import Posterior, systematic
from ssprobit.exceptions import (
    ConvergenceWarning,
    collecting,
    warn,
)
from ssprobit.inference import filters
from ssprobit.inference.records import Filtered, Method, Mixture, Moments, Smoothed
from ssprobit.inference.signals import ByPeriod, SignalLaw
from ssprobit.results.inference import Inference
from ssprobit.runtime import covariance, parallel
from ssprobit.runtime.options import (
    check_choice,
    check_count,
)
from ssprobit.runtime.types import Array, Seed

_LARGE = 2**24  # entries of a path's covariances


def mixed(inference: Inference) -> Inference:
    """Return the inference behind intervals, which mixes over whatever a fit leaves unknown."""
    nodes = inference.errors.nodes
    if np.array_equal(nodes.params, [inference.estimates.params]):
        return inference
    if inference.known("mixed") is None:
        same = inference.specification, inference.history, inference.estimates
        methods = inference.smoother, inference.filter
        vars(inference)["mixed"] = MixedInference(*same, *methods, nodes=nodes)
    return inference.known("mixed")


class MixedInference(Inference):
    nodes: Nodes

    def on(self, history: History, estimates: Estimates, **known: Any) -> Inference:
        return super().on(history, estimates, nodes=self.nodes, **known)

    def parts(self) -> Iterator[tuple[float, Any]]:
        parts = self._at(self.part_params) if self._is_large else self._kept_parts
        return zip(self.part_shares, parts, strict=True)

    @property
    def _is_large(self) -> bool:
        size = len(self.part_shares) * self.history.nobs * (self.system.k_states + 3) ** 2
        return size > _LARGE

    @cached_property
    def _kept_parts(self) -> list[Inference]:
        return list(self._at(self.part_params))

    @property
    def part_params(self) -> Array:
        return self.nodes.params

    @property
    def part_shares(self) -> Array:
        return self.nodes.shares

    def shares(self, count: int, rng: np.random.Generator) -> Iterator[tuple[int, Any]]:
        picks, sizes = np.unique(systematic(self.part_shares, count, rng), return_counts=True)
        order = rng.permutation(len(picks))
        return zip(sizes[order].tolist(), self._at(self.part_params[picks[order]]), strict=True)

    def _at(self, draws: Array) -> Iterator[Inference]:
        for params, system in zip(draws, self._systems(self.history.whole, draws), strict=True):
            yield self.at_params(params, system, smoother=self.smoother, filter=self.filter)

    @cached_property
    def smoothed(self) -> Smoothed:
        moments, last, unconverged, ends = self._mixing("smoothed"), _Moments(), 0.0, []
        for weight, part in self.parts():
            record = part.smoothed
            moments.add(weight, record.moments)
            last.add(weight, Moments(record.moments.mean[-1:].copy(), record.last_cov[None]))
            unconverged += weight * (not record.converged)
            if record.method == "ep" and filters.is_adaptive(self.filter) and not self.has_effects:
                ends.append(part.last_state)
        _warn_if_many(unconverged)
        vars(self).update({"last_states": ends} if ends else {})
        whole, last_cov = moments.result(), last.result().cov[0]
        return Smoothed(record.method, record.options, whole, last_cov, None, unconverged < 0.01)

    @cached_property
    def filtered(self) -> Filtered:
        predicted, filtered, unconverged = self._mixing("predicted"), self._mixing("filtered"), 0.0
        probability: Any = 0.0
        llf_obs: Any = -np.inf
        for weight, part in self.parts():
            record = part.filtered
            predicted.add(weight, record.predicted)
            filtered.add(weight, record.filtered)
            probability += weight * part.one_step
            llf_obs = np.logaddexp(llf_obs, np.log(weight) + record.llf_obs)
            unconverged += weight * (not record.converged)
        _warn_if_many(unconverged)
        after = filtered.result()
        last = Mixture.normal(after.mean[-1], after.cov_at(len(after.mean) - 1))
        return Filtered(predicted.result(), after, last, probability, llf_obs, unconverged < 0.01)

    @cached_property
    def last_states(self) -> list[Mixture]:
        with collecting():
            return [part.last_state for _, part in self.parts()]

    def laws(
        self, within: Array, ahead: History | None, anew: bool = False
    ) -> list[tuple[float, SignalLaw]]:
        later: Iterator[History | None] = repeat(None)
        if ahead is not None:
            systems = self._systems(ahead.whole, self.part_params)
            later = (History(ahead.whole.sample, x).split(self.history.nobs) for x in systems)
        if len(within) or anew or self.has_effects:
            parts = zip(self.parts(), later, strict=False)
            return [
                (weight, part.law(*part.span.rows(within, x), anew)) for (weight, part), x in parts
            ]
        ends = zip(self.part_shares, later, self.last_states, strict=True)
        return [(w, ByPeriod(x.system, end.widened(x.system.dynamics))) for w, x, end in ends if x]

    def moment(self, stage: str, cov: bool) -> Array:
        """Covariances are mixed from the parts' own, which are corrected where they are skewed."""
        if not (cov and self.is_corrected):
            return super().moment(stage, cov)
        total = _Moments()
        for weight, part in self.parts():
            total.add(weight, Moments(part.moment(stage, False), part.moment(stage, True)))
        return total.result().cov

    def shapes(self, stage: str, weights: Array, only: int | None = None) -> None:
        """Only its `parts` have any."""

    def _mixing(self, stage: str) -> "_Moments":
        return _Moments(lambda: ((w, part.moments(stage)[0]) for w, part in self.parts()))

    def _systems(self, history: History, draws: Array) -> Iterator[System]:
        return map(self.specification.instance(history, self.estimates.params).system, draws)


class PosteriorInference(MixedInference):
    posterior: Posterior
    _is_large = True

    @cached_property
    def nodes(self) -> Nodes:  # type: ignore[override]
        return self.posterior.nodes

    def smoothed_by(self, method: str, options: dict[str, Any]) -> Inference:
        check_choice("smoother for a posterior", method, ("ep", "pfm", "mf"))
        other = self.changed(smoother=Method(method, options), smoothed=None)
        other.smoothed  # noqa: B018
        return other

    def filtered_by(self, method: str, options: dict[str, Any]) -> Inference:
        check_choice("filter for a posterior", method, ("ep",))
        return self.changed(filter=self._filter(method, options), filtered=None)

    def sample_states(self, nsim: int, rng: Seed, progress: bool | None = None) -> Array:
        places, _, paths = zip(*self.joint_draws(nsim, rng, progress), strict=True)
        return np.concatenate(paths)[np.argsort(np.concatenate(places))]

    def sample_filtered_state(self, nsim: int, rng: Seed, t: Key) -> Array:
        stream = parallel.stream(rng)
        shares = self.shares(check_count("nsim", nsim), stream)
        draws = [part.sample_filtered_state(size, stream, t) for size, part in shares]
        return stream.permutation(np.concatenate(draws))

    @cached_property
    def cross_cov(self) -> Array:
        """The covariance of parameters and static states, by regressing the parts' means."""
        static, shares, params = self.errors.static, self.part_shares, self.part_params
        cov = self.errors.cov
        means = np.array([part.smoothed.moments.mean[-1, static] for _, part in self.parts()])
        whiten = covariance.inverse_root(cov)
        x, y = ((each - shares @ each) * shares[:, None] ** 0.5 for each in (params, means))
        return cov @ whiten.T @ np.linalg.lstsq(x @ whiten.T, y, rcond=1e-8)[0]


class _Moments:
    """The mean and covariance of a mixture, accumulated about its first component's mean.

    Large covariances are left until they are asked for, when `again` gives the components anew.
    """

    def __init__(self, again: Callable[[], Iterator[tuple[float, Moments]]] | None = None) -> None:
        self._again, self._sums = again, list[Any]()

    def add(self, weight: float, moments: Moments) -> None:
        mean = moments.mean
        self._sums = self._sums or [mean, np.zeros(mean.shape), 0.0]
        gap = mean - self._sums[0]
        self._sums[1] += weight * gap
        if not self._waits:
            self._sums[2] += weight * (moments.cov + gap[..., None] * gap[:, None])

    def result(self) -> Moments:
        (origin, gap, square), again = self._sums, self._again
        if again is None or not self._waits:
            return Moments(origin + gap, square - gap[..., None] * gap[:, None])

        def mixed_cov(pick: Callable[[Moments], Moments]) -> Array:
            total = _Moments()
            for weight, moments in again():
                total.add(weight, pick(moments))
            return total.result().cov

        return Moments(
            origin + gap,
            lambda weights: iter([(0, mixed_cov(lambda x: x.of(weights)))]),
            lambda t: mixed_cov(lambda x: Moments(x.mean[t, None], x.cov_at(t)[None]))[0],
        )

    @property
    def _waits(self) -> bool:
        return self._again is not None and self._sums[0].size * self._sums[0].shape[1] > _LARGE


def _warn_if_many(unconverged: float) -> None:
    if unconverged >= 0.01:
        warn(
            f"The states are unreliable at {unconverged:.0%} of the posterior's draws. Smooth or "
            "filter at post.params to see why, and try tighter priors.",
            ConvergenceWarning,
        )
