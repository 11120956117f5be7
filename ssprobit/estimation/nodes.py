"""What a fit leaves unknown about its parameters, in a few points that results can mix over.

Signals are nearly linear in a coefficient, and in any parameter that the data fix closely, so
those have normal errors. A few points could not give their quantiles. The others take the points,
which are weighted by the likelihood times `fit_bayes`'s priors. That has no boundary at zero.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ssprobit.estimation import posterior, proposals
from ssprobit.estimation.estimates import Estimates, Nodes
from ssprobit.estimation.objective import Objective
from ssprobit.estimation.typical_step import OverTypicalStep
from ssprobit.estimation.with_priors import Penalised, Scores
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.parameters.declarations import VARIANCES, Parameter, Role
from ssprobit.specification.priors import Prior

# An error over the distance to the parameter's limit. A variance then has 90 degrees of freedom.
_SHARP = 0.15
_VAGUE = 10.0  # the deviation of a prior that is to have no say, in standard errors
_CONFLICT = 2.0  # an estimate's normal score under a default prior, beyond which that is widened
_CONFLICT_IN_MEANS = 3.8  # the same quantile of an exponential law
_USUAL_SD = 0.15  # of a shock, over the noise's, where a model declares no prior
# For one dimension and for two: a lattice's step in deviations, and its depth in log density.
_LATTICES = {1: (1.0, 5.5), 2: (1.4, 4.5)}
_MOST_ON_A_LATTICE, _COARSER = 30, 1.4
_FEWEST_PAIRS = 12  # of opposite points, in more dimensions
_SCORE_STEP = 1e-3
_TOLERANCE = 3e-3  # EP's. The error of its likelihood is of the order of the square.
LogDensity = Callable[[Array], float]


def of_fit(model: Parametric, estimates: Estimates, cov: Array, given: dict[str, Prior]) -> Nodes:
    """`cov` is that of the estimates, and `given` holds the priors that the model declares."""
    params, errors = estimates.params, np.sqrt(cov.diagonal())
    declared = model.parameters(params)
    free = [j for j, name in enumerate(estimates.names) if name not in estimates.fixed]
    curved = [j for j in free if not _is_linear(declared[j], params[j], errors[j])]
    if np.isfinite(errors[free]).all() and all(declared[j].role is Role.CUT for j in curved):
        normal = _Split.of(np.nan_to_num(cov), curved)

        def log_density(point: Array) -> float:
            is_valid = not curved or objective.is_valid(params + point @ normal.axes)
            return -(point @ point) / 2 if is_valid else -np.inf

        objective = Objective(model, "ep", {})
        points, shares = _weighted_points(log_density, len(curved))
        return Nodes(params + points @ normal.axes, shares, normal.moves)
    chosen = {
        estimates.names[j]: _prior(declared[j], estimates, j, errors[j], given, j in curved)
        for j in free
    }
    return _under_priors(model, estimates, {x: p for x, p in chosen.items() if p}, curved)


def _is_linear(parameter: Parameter, value: float, error: float) -> bool:
    if parameter.role in (Role.COEFFICIENT, Role.CUT):  # a cut point moves no signal
        return parameter.role is Role.COEFFICIENT
    is_within_one = parameter.role in (Role.PERSISTENCE, Role.LAG, Role.CORRELATION)
    return error < _SHARP * abs(1 - abs(value) if is_within_one else value)


class _Split(NamedTuple):
    """A normal law's independent parts, as rows of one standard deviation."""

    axes: Array  # those that move the curved parameters, which the others follow
    moves: Array  # those that leave them alone

    @classmethod
    def of(cls, cov: Array, curved: list[int]) -> "_Split":
        axes = covariance.inverse_root(cov[np.ix_(curved, curved)]) @ cov[curved]
        others = np.setdiff1d(np.flatnonzero(cov.diagonal()), curved)
        moves = np.zeros((len(others), len(cov)))
        if len(others):
            moves[:, others] = covariance.root((cov - axes.T @ axes)[np.ix_(others, others)]).T
        return cls(axes, moves)


def _prior(
    parameter: Parameter,
    estimates: Estimates,
    j: int,
    error: float,
    declared: dict[str, Prior],
    is_curved: bool,
) -> Prior | None:
    """Return a prior that keeps a parameter off its limits, and does not overrule the data."""
    value, name = float(estimates.params[j]), estimates.names[j]
    if estimates.priors:
        return Prior.restored(*estimates.priors[name])
    prior, has_error = declared.get(name), error > 0
    if parameter.role not in VARIANCES or parameter.power > 1.5:
        if prior is not None and (is_curved or not has_error):
            return prior
        return priors.normal(_VAGUE * error, value) if has_error else None
    if not is_curved:
        return priors.named("lognorm", _VAGUE * error / value, scale=value)
    if prior is None:
        prior = priors.drift(_USUAL_SD * np.sqrt(parameter.at_share(1.0)))
    if has_error and not prior.per_step and prior.score(value) > _CONFLICT:
        return priors.drift(np.sqrt(value) / _CONFLICT_IN_MEANS)
    return prior


def _under_priors(
    model: Parametric, estimates: Estimates, chosen: dict[str, Prior], curved: list[int]
) -> Nodes:
    if not chosen:
        return Nodes.known(estimates.params)
    stepped = OverTypicalStep.for_priors(model, chosen)
    start = stepped.over_step(estimates.params)
    held = {x: value for x, value in zip(model.names, start, strict=True) if x not in chosen}
    penalised = Penalised(stepped, chosen, start, held)
    scores = Scores(penalised, stepped)
    with np.errstate(all="ignore"):
        mode, cov = posterior.normal_at_mode(scores, "ep", [scores.start(), np.zeros(len(chosen))])
        normal = _Split.of(cov, [k for k, j in enumerate(penalised.priors) if j in curved])
        options = {"tol": _TOLERANCE, "correction": estimates.options.get("correction", True)}
        objective = Objective(scores, "ep", options)
        points, shares = _weighted_points(
            lambda point: objective.value(mode + point @ normal.axes), len(normal.axes)
        )

    def per_unit(rows: Array) -> Array:
        return np.reshape([stepped.per_unit(x) for x in scores.params(rows)], (-1, len(start)))

    centre = mode + shares @ points @ normal.axes
    moves = (per_unit(centre + _SCORE_STEP * normal.moves) - per_unit(centre[None])) / _SCORE_STEP
    return Nodes(per_unit(mode + points @ normal.axes), shares, moves)


def _weighted_points(log_density: LogDensity, size: int) -> tuple[Array, Array]:
    """Return points and shares that stand for a law which is roughly standard normal."""
    if not size:
        return np.empty((1, 0)), np.ones(1)
    if size in _LATTICES:
        points, logs = _on_a_lattice(log_density, size, *_LATTICES[size])
    else:
        points, logs = _in_pairs(log_density, size)
    return points, special.softmax(logs)


def _on_a_lattice(
    log_density: LogDensity, size: int, step: float, depth: float
) -> tuple[Array, Array]:
    """Spread from the origin for as long as the density lasts, which follows a skew or a ridge."""
    values = {(0,) * size: log_density(np.zeros(size))}
    waiting, kept = list(values), list[tuple[int, ...]]()
    while waiting:
        waiting.remove(place := max(waiting, key=values.__getitem__))
        if kept and not values[place] > max(values.values()) - depth:
            break
        kept.append(place)
        if len(kept) > _MOST_ON_A_LATTICE:
            return _on_a_lattice(log_density, size, _COARSER * step, depth)
        for axis, way in itertools.product(np.eye(size, dtype=int), (-1, 1)):
            if (neighbour := tuple(place + way * axis)) not in values:
                values[neighbour] = log_density(step * np.array(neighbour))
                waiting.append(neighbour)
    logs = np.array([values[place] for place in kept])
    lasts = logs > logs.max() - depth
    return step * np.array(kept)[lasts], logs[lasts]


def _in_pairs(log_density: LogDensity, size: int) -> tuple[Array, Array]:
    """Weigh evenly spread points with the normal's mean and covariance, gently if need be."""
    normal = proposals.Student(np.zeros(size), np.eye(size), np.inf)
    half = normal.draw(max(size + 2, _FEWEST_PAIRS), np.random.default_rng(0))
    half = half @ covariance.inverse_root(half.T @ half / len(half)).T
    points = np.r_[half, -half]
    logs = np.array([log_density(each) for each in points]) - normal.log_density(points)
    if not (is_valid := np.isfinite(logs)).any():
        return np.zeros((1, size)), np.zeros(1)
    points, logs = points[is_valid], logs[is_valid]
    while proposals.effective_size(special.softmax(logs)) < len(points) / 3:
        logs = logs / 2
    return points, logs
