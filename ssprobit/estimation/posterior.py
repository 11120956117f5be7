"""The posterior of the parameters, by adaptive importance sampling on a fast likelihood.

Proposals start from the prior and from a normal at the mode, and are refitted to the weighted
draws so far. Every draw is weighted against the mixture of all the proposals, so none is wasted,
and the prior's share bounds the weights.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ssprobit.distributions.orthant import Estimate
from ssprobit.estimation import curvature, prior_check, proposals, search
from ssprobit.estimation.estimates import Nodes
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.proposals import Student, effective_size
from ssprobit.estimation.typical_step import OverTypicalStep
from ssprobit.estimation.with_priors import Penalised, Scores
from ssprobit.exceptions import CollapseWarning, ConvergenceWarning, warn
from ssprobit.runtime import interrupts, parallel
from ssprobit.runtime.differences import INVALID
from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.priors import Prior

_MOST_DRAWS = 12  # for each effective one that is asked for
_FEWEST_COMPONENTS, _DRAWS_PER_COMPONENT = 200, 5
_DRAWS_PER_CHUNK = 25
_WORTH_THREADS = 4000  # observations times states. Below it, evaluations wait for Python.
_SIMULATIONS = 64
_NEWTON_STEPS, _NEAR_THE_MODE = 15, 0.1  # the latter in log density
_COMPARED_DRAWS = 20  # with the likelihood's maximum. A single one may lie in a tail.
_LEAST_CURVATURE = 0.7  # of a proposal, where the prior's is 1
_BACKTRACKS = 10  # lengths of a step, each half the last. That floor can make it far too long.
_INFLATION = 1.1  # of a proposal's covariance, since one that is too narrow gives wild weights


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A weighted sample of full vectors of parameters."""

    params: Array
    weights: Array
    draws: Array  # positions of `nsim` equally weighted ones
    components: Array  # positions of the few on which states and predictions are computed
    shares: Array  # their weights
    log_evidence: float
    error: float
    priors: dict[str, Any]  # as `Prior.stored` gives them
    options: dict[str, Any]

    @property
    def ess(self) -> float:
        return effective_size(self.weights)

    @property
    def nodes(self) -> Nodes:
        chosen = self.params[self.components]
        return Nodes(chosen, self.shares, chosen[:0])

    @property
    def mean(self) -> Array:
        return self.params[0] + self.weights @ (self.params - self.params[0])

    @property
    def cov(self) -> Array:
        deviations = self.params - self.mean
        return (deviations.T * self.weights) @ deviations

    def quantiles(self, levels: Any) -> Array:
        """Return (parameters, levels)."""
        order = self.params.argsort(axis=0).T
        ranks = self.weights[order].cumsum(axis=1) - self.weights[order] / 2
        rows = zip(ranks, order, self.params.T, strict=True)
        return np.reshape([np.interp(levels, rank, x[k]) for rank, k, x in rows], (-1, len(levels)))


def sample(
    model: Parametric,
    priors: dict[str, Prior],
    fixed: dict[str, float],
    options: dict[str, Any],
    progress: bool | None,
    doubts_priors: bool,
) -> Posterior:
    """Draw until `options["nsim"]` draws are effective.

    A caller who `doubts_priors` pays for a search, which finds conflicts that draws cannot show.
    """
    doubted = priors if doubts_priors else {}
    nsim, rng = options["nsim"], parallel.stream(options["rng"])
    model = stepped = OverTypicalStep.for_priors(model, priors)
    sampler = _Sampler(model, Penalised(model, priors, model.start(), fixed), options, rng)
    with parallel.progress_bar(nsim, "Effective draws", progress) as bar, np.errstate(all="ignore"):
        log_weights = sampler.run(nsim, bar)
        if options["likelihood"] == "simulated":
            log_weights += sampler.corrections(log_weights, progress)
        mass = sampler.log_valid_mass()
    weights = special.softmax(log_weights)
    ess, kept = effective_size(weights), weights > 0
    _warn_if_poor(ess if priors else nsim, nsim, float(weights @ ~sampler.converged))
    scores, params, weights = sampler.scores[kept], sampler.params[kept], weights[kept]
    heaviest = params[weights.argsort()[::-1][:_COMPARED_DRAWS]]
    prior_check.warn_of(
        prior_check.in_the_tail(list(priors), scores, weights)
        or prior_check.far_from_the_maximum(model, doubted, heaviest)
    )
    order = _along_main_axis(scores, weights)
    picked = order[
        systematic(
            weights[order], max(nsim // _DRAWS_PER_COMPONENT, min(nsim, _FEWEST_COMPONENTS)), rng
        )
    ]
    components, counts = np.unique(picked, return_counts=True)
    return Posterior(
        np.array([stepped.per_unit(each) for each in params]).reshape(params.shape),
        weights,
        draws=rng.permutation(order[systematic(weights[order], nsim, rng)]),
        components=components,
        shares=_calibrated(scores[components], counts / counts.sum(), scores, weights),
        log_evidence=float(special.logsumexp(log_weights) - np.log(len(kept)) - mass.value),
        error=float(np.sqrt(max(1 / ess - 1 / len(kept), 0.0) + mass.error**2)),
        priors={name: prior.stored() for name, prior in priors.items()},
        options=options,
    )


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` positions, each about as often as its weight says."""
    points = (rng.random() + np.arange(count)) / count * weights.sum()
    return np.minimum(np.searchsorted(weights.cumsum(), points), len(weights) - 1)


def normal_at_mode(scores: Scores, likelihood: str, starts: list[Array]) -> tuple[Array, Array]:
    """Return the posterior's mode near the best of some starts, and the inverse curvature there."""
    objective, free = Objective.smooth(scores, likelihood, {}).uncorrected, [*range(len(starts[0]))]
    options = {"pgtol": 1e-2 / scores.nobs, "maxiter": 100}
    problem = search.Problem(objective, max(starts, key=objective.value), free, options)
    mode, cov = search.search(problem, "lbfgs", options).params, np.eye(len(free))
    for _ in range(_NEWTON_STEPS):  # a search stops short where the data are very sharp
        try:
            quadratic = curvature.about(objective, mode, free)
            values, vectors = np.linalg.eigh(np.nan_to_num(-quadratic.hessian))
        except INVALID:
            break
        cov = (vectors / np.maximum(values, _LEAST_CURVATURE)) @ vectors.T
        step, here = cov @ quadratic.score, objective.value(mode)
        trials = (mode + step / 2**k for k in range(_BACKTRACKS))
        if not step @ quadratic.score / 2 > _NEAR_THE_MODE:
            break
        if (better := next((x for x in trials if objective.value(x) > here), None)) is None:
            break
        mode = better
    return mode, cov


class _Sampler:
    def __init__(
        self,
        model: Parametric,
        penalised: Penalised,
        options: dict[str, Any],
        rng: np.random.Generator,
    ) -> None:
        self._model, self._penalised, self._rng = model, penalised, rng
        self._likelihood = "ep" if options["likelihood"] == "simulated" else options["likelihood"]
        self._options = {"correction": options["correction"]} if "correction" in options else {}
        self._coordinates, size = Scores(penalised, model), len(penalised.priors)
        self._prior = Student(np.zeros(size), np.eye(size), np.inf)
        self._used: list[tuple[int, Student]] = []
        self.scores, self.params = np.empty((0, size)), np.empty((0, len(model.names)))
        self.llf, self.converged = np.empty(0), np.empty(0, dtype=bool)
        system = penalised.valid_system(penalised.first)
        self._threaded = len(system.observations) * system.k_states >= _WORTH_THREADS

    def run(self, nsim: int, bar: Any) -> Array:
        """Return the log weights."""
        size = len(self._prior.mean)
        if not size:
            self._add(np.empty((1, 0)))
            return self.llf.copy()
        self._draw([(1.0, self._prior)], max(nsim // 25, 20))
        guess = self._at_mode()
        mixture, batch, shown = [(1.0, guess)], max(nsim // 8, 10 * size, 50), 0
        while True:
            self._draw(mixture, batch)
            log_weights = self._log_weights()
            ess, spent = effective_size(special.softmax(log_weights)), len(self.llf)
            bar.update(max(min(int(ess), nsim) - shown, 0))
            shown = max(min(int(ess), nsim), shown)
            if ess >= nsim or spent >= _MOST_DRAWS * max(nsim, 20 * size):
                return log_weights
            mixture = proposals.fitted(self.scores, log_weights, guess, self._rng)
            batch = int(np.clip((nsim - ess) * (spent / ess) ** 0.5, nsim // 20 + 10, 1.5 * spent))

    def corrections(self, log_weights: Array, progress: bool | None) -> Array:
        """Return unbiased log ratios of the exact likelihood to EP's, where they can matter."""
        matter = log_weights > log_weights.max() - 15

        def work(part: slice, stream: np.random.Generator) -> list[float]:
            options = ({"nsim": _SIMULATIONS, "rng": stream} for _ in self.params[matter][part])
            return [
                Objective(self._model, "simulated", each).value(x)
                for each, x in zip(options, self.params[matter][part], strict=True)
            ]

        parts, ratios = parallel.chunks(int(matter.sum()), _DRAWS_PER_CHUNK), np.zeros(len(matter))
        ratios[matter] = (
            np.concatenate(parallel.map_chunks(work, parts, self._rng, progress, "Reweighting"))
            - self.llf[matter]
        )
        return ratios

    def log_valid_mass(self) -> Estimate:
        """Estimate the prior's share of valid parameters, to which it is restricted."""
        valid: list[bool] = []
        while len(self._prior.mean) and len(valid) < 40_000 and sum(valid) < 1000:
            for params in self._coordinates.params(self._prior.draw(200, self._rng)):
                try:
                    valid.append(self._penalised.valid_system(params) is not None)
                except INVALID:
                    valid.append(False)
                if len(valid) == 20 and all(valid) and np.isfinite(self.llf).all():
                    return Estimate(0.0, 0.0)
        count = max(sum(valid), 1)
        return Estimate(
            np.log(count / max(len(valid), 1)), np.sqrt(1 / count - 1 / max(len(valid), 1))
        )

    def _at_mode(self) -> Student:
        best = self.scores[np.argmax(self.llf + self._prior.log_density(self.scores))]
        starts = [self._coordinates.start(), best]
        mode, cov = normal_at_mode(self._coordinates, self._likelihood, starts)
        return proposals.student(mode, _INFLATION * cov)

    def _draw(self, mixture: list[tuple[float, Student]], count: int) -> None:
        used = [(int(np.ceil(share * count)), each) for share, each in mixture]
        self._used += used
        self._add(np.concatenate([each.draw(size, self._rng) for size, each in used]))

    def _add(self, scores: Array) -> None:
        params = self._coordinates.params(scores)

        def work(part: slice, _: Any = None) -> list[tuple[float, bool]]:
            # The error of EP's likelihood is of the order of its tolerance squared.
            objective, found = (
                Objective(self._model, self._likelihood, {"tol": 3e-3, **self._options}),
                [],
            )
            for each in params[part]:
                interrupts.stop_if_abandoned()
                try:
                    evaluation = objective.of_system(self._penalised.valid_system(each))
                    found.append(
                        (evaluation.value + self._model.adjustment(each), evaluation.converged)
                    )
                except INVALID:
                    found.append((-np.inf, True))
            return found

        parts = parallel.chunks(len(params), _DRAWS_PER_CHUNK)
        llf, converged = np.concatenate(
            parallel.map_chunks(work, parts, 0)
            if self._threaded
            else [work(part) for part in parts]
        ).T
        self.scores, self.params = np.r_[self.scores, scores], np.r_[self.params, params]
        self.llf = np.r_[self.llf, np.where(np.isfinite(llf), llf, -np.inf)]
        self.converged = np.r_[self.converged, converged > 0]

    def _log_weights(self) -> Array:
        proposed = [
            np.log(size / len(self.llf)) + each.log_density(self.scores)
            for size, each in self._used
        ]
        return self.llf + self._prior.log_density(self.scores) - special.logsumexp(proposed, axis=0)


def _along_main_axis(scores: Array, weights: Array) -> Array:
    """Order the draws so that systematic picks among them are spread evenly."""
    if not scores.size:
        return np.arange(len(scores))
    centred = scores - weights @ scores
    return np.argsort(centred @ np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1])


def _calibrated(chosen: Array, shares: Array, scores: Array, weights: Array) -> Array:
    """Tilt a few draws' shares towards the whole sample's means and variances."""
    mean = weights @ scores
    sd = np.sqrt(weights @ (scores - mean) ** 2) + 1e-12
    gaps = np.c_[(chosen - mean) / sd, ((chosen - mean) / sd) ** 2 - 1]
    for _ in range(4 if len(chosen) > 2 * gaps.shape[1] > 0 else 0):
        cov = (gaps.T * shares) @ gaps + 0.01 * np.eye(gaps.shape[1])
        shares = shares * np.exp(np.clip(-gaps @ np.linalg.solve(cov, shares @ gaps), -0.5, 0.5))
        shares /= shares.sum()
    return shares


def _warn_if_poor(ess: float, nsim: int, unconverged: float) -> None:
    if not ess >= nsim / 4:
        warn(
            f"The posterior rests on an effective {ess:.0f} draws of the {nsim:,} asked for, so it "
            "is unreliable. Raise nsim, use tighter priors, or fix some parameters.",
            CollapseWarning,
        )
    if unconverged > 0.01:
        warn(
            f"The likelihood did not converge at {unconverged:.0%} of the posterior. Use tighter "
            "priors on the variances.",
            ConvergenceWarning,
        )
