"""Robust, clustered and HAC covariances, of the parameters and the static states together.

Each is C M C, where C is the plain covariance and M is that of the sum of the scores.
"""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import S_crosssection, S_hac_simple

from ssprobit.core import effects
from ssprobit.core.dynamics import Dynamics
from ssprobit.core.rows import Rows
from ssprobit.core.system import System
from ssprobit.data.labels import Labels
from ssprobit.exceptions import ApproximationWarning, DataError, SpecificationError, warn
from ssprobit.inference import filters, likelihoods
from ssprobit.runtime import differences, parallel
from ssprobit.runtime.options import check_count, check_flag, check_options
from ssprobit.runtime.types import Array

ROBUST = ("robust", "robust_approx", "robust_oim", "HC0")
TYPES = (*ROBUST, "cluster", "HAC")
_OPTIONS = {"cluster": ("groups", "use_correction"), "HAC": ("maxlags", "use_correction")}
_STEP, _SHORT_STEP = 1e-3, 1e-4  # in standard errors: to both sides, and to one
_FILTER_TOLERANCE = 1e-8  # differences would feel the usual one
_MOST_NAMED = 5  # a longer list holds labels, and not the ways of clustering
_FEW_UNITS = 20  # below which a 95% interval covers less than about 92%


def checked_options(
    cov_type: str, given: Mapping[str, Any] | None, system: System, rows: Labels, data: Any
) -> dict[str, Any] | None:
    """Return a sandwich's options, with any groups as codes, or None for a plain covariance.

    `data` holds the columns that groups may be named by.
    """
    options = dict(given or {})
    check_options(f"cov_kwds of cov_type={cov_type!r}", options, _OPTIONS.get(cov_type, ()))
    moves = system.dynamics.moving_states.any()
    if cov_type in ROBUST and system.rows.effects and not moves:
        _check_panel(cov_type, None, system)
    if cov_type not in _OPTIONS:
        return {} if cov_type in ROBUST else None
    if moves:
        raise SpecificationError(
            f"cov_type={cov_type!r} needs a model in which no state moves, since its intervals "
            "are not known to be valid otherwise. Pass time_varying=[] and no components, or use "
            'cov_type="robust".'
        )
    corrects = options.get("use_correction", cov_type == "cluster")
    options["use_correction"] = check_flag("use_correction", corrects)
    if cov_type == "HAC" and rows.unordered:
        raise SpecificationError(
            'cov_type="HAC" counts lags in time, and this panel has none. Pass time=, or use '
            '"cluster".'
        )
    if cov_type == "cluster":
        is_used = np.bincount(system.observations.row, minlength=system.nobs) > 0
        options["groups"] = _group_codes(options.get("groups"), rows, data, is_used)
    elif options.get("maxlags") is not None:
        options["maxlags"] = check_count("maxlags", options["maxlags"], 0)
        if options["maxlags"] >= system.nperiods:
            raise ValueError(f"maxlags must be less than the {system.nperiods} periods.")
    if system.rows.effects:
        _check_panel(cov_type, options.get("groups"), system)
    return options


def has_independent_rows(system: System) -> bool:
    """Whether the rows, or clusters of them that share random effects, are independent."""
    is_nested = not system.rows.effects or effects.outermost(system.rows.effects) is not None
    return is_nested and not system.dynamics.moving_states.any()


def freedom(cov_type: str, options: Mapping[str, Any], system: System) -> float:
    """Return the degrees of freedom of the tests: the clusters less one, if there are clusters."""
    if cov_type == "cluster" and "groups" in options:
        ways = options["groups"].T
    elif cov_type in ROBUST and system.rows.effects and has_independent_rows(system):
        ways = [effects.outermost(system.rows.effects)]
    else:
        return np.inf
    rows = system.observations.row
    return max(min(len(np.unique(way[rows[rows < len(way)]])) for way in ways) - 1.0, 1.0)


def _check_panel(cov_type: str, groups: Array | None, system: System) -> None:
    """Rows that share a random effect are dependent, so each member must lie in one cluster."""
    members = [each.member for each in system.rows.effects]
    if cov_type == "HAC" or effects.outermost(system.rows.effects) is None:
        raise SpecificationError(
            f"cov_type={cov_type!r} does not suit these random effects. A sandwich needs clusters "
            'of independent rows: one grouping or nested ones, and "robust" or "cluster".'
        )
    ways = () if groups is None else groups.T
    used = system.observations.row
    if not all(effects.is_nested(member[used], way[used]) for member in members for way in ways):
        raise SpecificationError(
            "All the rows that share a random effect must lie in one cluster. Cluster by the "
            "random effects' group, or by one that contains it."
        )


def log_likelihood(given: System) -> float:
    """Return that of a system that is `given_first` the values of its static states."""
    return likelihoods.Likelihood("ep", {}).evaluate(given).value


def influences(given: Callable[[Array], System], estimates: Array, root: Array) -> Array:
    """Return what each term of a log-likelihood adds to the estimates' error.

    `given` turns estimates into a system. `root` times its transpose is their plain covariance.
    Differences along its columns keep their digits however collinear the regressors are.
    """
    count, system = root.shape[1], given(estimates)
    if system.rows.effects and system.dynamics.moving_states.any():
        others = [given(estimates + _SHORT_STEP * each) for each in root.T]
        return filters.changes_of_panel(system, others).T / _SHORT_STEP @ root.T

    def moved(step: Array) -> Array:
        bar.update()
        return _log_probabilities(given(estimates + root @ step))

    with parallel.progress_bar(2 * count, "Robust errors", None) as bar:
        scores = differences.slopes(moved, np.zeros(count), np.full(count, _STEP), range(count))
    return scores.T @ root.T


def _log_probabilities(given: System) -> Array:
    """Return one for each row if no state moves, and else for each period given the earlier."""
    rows, mean = given.rows, given.dynamics.initial_mean
    if not (given.dynamics.moving_states.any() or given.dynamics.initial_cov.any()):
        if rows.effects:
            return likelihoods.by_independent_rows(given)
        one, zero = np.ones((1, 1, 1)), np.zeros((1, 1, 1))
        still = Dynamics.by_period([one, zero[0], one, zero], len(rows), zero[0, 0], zero[0])
        design, signals = np.zeros((1, given.k_endog, 1)), rows.dense_design @ mean
        apart = Rows(design, rows.intercept + signals, rows.noise, np.arange(len(rows)))
        given = System(still, apart, given.outcomes)
    method = filters.configure("ep", {"tol": _FILTER_TOLERANCE, "correction": False})
    return filters.run(method, given, progress=False, check=False).llf_obs


def covariance_of(
    influence: Array, cov_type: str, options: Mapping[str, Any], system: System, clock: Array
) -> Array:
    """Return the covariance of the sum of the rows of `influence`. Each row has a `clock`."""
    period, is_by_row = system.rows.period, not system.dynamics.moving_states.any()
    if cov_type in ROBUST and system.rows.effects and is_by_row:
        _check_panel(cov_type, None, system)
        clusters = np.asarray(effects.outermost(system.rows.effects))
        cov_type, options = "cluster", {"groups": clusters[:, None], "use_correction": False}
    used = influence.any(axis=1)
    # A unit's term stands in one of its rows, and all of them count.
    rows = (
        len(np.unique(system.observations.row)) if system.rows.effects and is_by_row else used.sum()
    )
    spare = max(rows - influence.any(axis=0).sum(), 1)
    if cov_type == "HAC":
        sums = pd.DataFrame(influence).groupby(np.rint(clock - clock.min())).sum()
        usual = math.floor(4 * (len(sums) / 100) ** (2 / 9))  # as statsmodels has it
        lags = usual if options.get("maxlags") is None else options["maxlags"]
        steps = np.minimum(np.diff(sums.index, prepend=-1), lags + 1).astype(
            int
        )  # no lag spans more
        by_period = np.zeros((steps.sum(), sums.shape[1]))
        by_period[steps.cumsum() - 1] = sums
        _warn_if_few(by_period.any(axis=1).sum(), "periods")
        factor = rows / spare if options["use_correction"] else 1.0
        return factor * S_hac_simple(by_period, lags)
    if cov_type != "cluster":
        _warn_if_few(rows, "rows" if len(influence) == len(period) else "periods")
        return influence.T @ influence
    total, groups = 0.0, options["groups"][used]
    _warn_if_few(min(len(np.unique(way)) for way in groups.T), "clusters")
    for size in range(1, groups.shape[1] + 1):  # each way, less what two of them share
        for ways in combinations(range(groups.shape[1]), size):
            codes = np.unique(groups[:, ways], axis=0, return_inverse=True)[1].ravel()
            count = codes.max() + 1
            factor = count / max(count - 1, 1) * (rows - 1) / spare
            sign = (-1) ** (size + 1) * (factor if options["use_correction"] else 1.0)
            total += sign * S_crosssection(influence[used], codes)
    return _semidefinite(np.asarray(total), np.sqrt((influence**2).sum(axis=0)))


def _semidefinite(cov: Array, scale: Array) -> Array:
    """Drop the negative eigenvalues that two ways may leave (Cameron, Gelbach and Miller, 2011)."""
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    if values[0] > -1e-9 * values[-1]:
        return cov
    warn(
        "The two-way clustered covariance had negative eigenvalues, which are set to zero. There "
        "are too few clusters for so many coefficients: consider clustering one way.",
        ApproximationWarning,
    )
    return (vectors * np.maximum(values, 0.0)) @ vectors.T * np.outer(scale, scale)


def _warn_if_few(count: int, units: str) -> None:
    if count < _FEW_UNITS:
        warn(
            f"The standard errors rest on only {count} {units}, and are likely to be too small. "
            "Compare them with those of the default cov_type.",
            ApproximationWarning,
        )


def _group_codes(groups: Any, rows: Labels, data: Any, is_used: Array) -> Array:
    """Return a column of whole numbers for each way of clustering."""
    if groups is None:
        raise ValueError(
            'cov_type="cluster" needs cov_kwds={"groups": ...}: a label for every row, or the '
            "name of a column. Give two of them to cluster two ways."
        )
    ways: list[Any]
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif getattr(groups, "ndim", 1) == 2:
        ways = list(groups.T)
    elif isinstance(groups, list | tuple) and len(groups) <= _MOST_NAMED < len(rows):
        ways = list(groups)
    else:
        ways = [groups]
    if len(ways) not in (1, 2):
        raise ValueError(f"groups has {len(ways)} columns. Cluster one way or two.")
    return np.column_stack([_codes(each, rows, data, is_used) for each in ways])


def _codes(labels: Any, rows: Labels, data: Any, is_used: Array) -> Array:
    index = rows.index
    if isinstance(labels, str):
        if labels not in data:
            raise DataError(
                f"groups names {labels!r}, which is not among the model's columns. Only a model "
                "made by from_formula keeps its data, and not once it is loaded or given other "
                "rows. "
                "Pass the labels themselves."
            )
        labels = data[labels].to_numpy()
    can_align = isinstance(labels, pd.Series) and rows.pandas and index.is_unique
    if can_align and index.isin(labels.index).all():
        labels = labels.loc[index]
    if np.shape(labels) != (len(index),):
        raise DataError(f"groups needs one label for each of the {len(index):,} rows.")
    codes = pd.factorize(pd.Series(labels))[0]
    if codes[is_used].min(initial=0) < 0 or codes.max() < 1:
        raise DataError("groups needs at least two clusters, and a label for every outcome.")
    return np.maximum(codes, 0)
