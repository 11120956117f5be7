"""Systems and the engines' records as dictionaries. The keys belong to the format, not the code."""

from typing import Any

from ssprobit.core.dynamics import Dynamics
from ssprobit.core.effects import Effects
from ssprobit.core.outcomes.base import Outcomes
from ssprobit.core.outcomes.binary import Binary
from ssprobit.core.outcomes.counts import Counts
from ssprobit.core.outcomes.measured import Measured
from ssprobit.core.outcomes.mixed import Mixed
from ssprobit.core.outcomes.ordered import Ordered
from ssprobit.core.outcomes.poisson import PoissonCounts
from ssprobit.core.rows import Rows, SparseDesign
from ssprobit.core.system import System
from ssprobit.inference.prediction.forecast import Forecast
from ssprobit.inference.prediction.lags import Lags
from ssprobit.inference.prediction.paths import Paths
from ssprobit.inference.records import Filtered, Mixture, Moments, Smoothed
from ssprobit.inference.signals import ByPeriod, GivenRows, KnownRows, SignalLaw

Stored = dict[str, Any]

_DYNAMICS = (
    "transition",
    "intercept",
    "selection",
    "state_cov",
    "step",
    "initial_mean",
    "initial_cov",
)
_EFFECTS = ("member", "loadings", "age", "cov", "persistence", "shock")
_FORECAST = ("unit", "steps", "nsim", "share", "seed")
_LAGS = ("source", "known", "seen", "terms", "design", "intercept")
_PATHS = ("signals", "outcomes", "weights", "replicates", "exact_mean", "exact_cov")
_OUTCOMES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "binary": (Binary, ("values",)),
    "counts": (Counts, ("values", "trials")),
    "ordered": (Ordered, ("values", "cuts")),
    "measured": (Measured, ("values", "lower", "upper", "steps")),
    "mixed": (Mixed, ("values", "lower", "upper", "steps", "trials", "alpha")),
    "poisson": (PoissonCounts, ("values", "alpha")),
}
_SMOOTHED = (
    *(
        "method",
        "options",
        "converged",
        "iterations",
        "llf",
        "llf_error",
        "correction",
        "plan",
        "elbo",
    ),
    *("draws", "acceptance_rate", "mcse", "ess", "rhat"),
)
_FILTERED = ("probability", "llf_obs", "converged", "ess", "mcse", "probability_mcse", "kept")
_MOST_STORED = 2**22  # entries of the covariances that EP can find again


def store_system(system: System) -> Stored:
    rows, design = system.rows, system.rows.design
    return {
        "dynamics": _fields(system.dynamics, _DYNAMICS),
        "design": rows.loadings,
        "columns": design.columns if isinstance(design, SparseDesign) else None,
        **_fields(rows, ("intercept", "noise", "period")),
        "effects": [_fields(each, _EFFECTS) for each in rows.effects],
        "outcomes": _store_outcomes(system.outcomes),
    }


def restore_system(stored: Stored) -> System:
    dynamics, design = Dynamics(*(stored["dynamics"][name] for name in _DYNAMICS)), stored["design"]
    if stored["columns"] is not None:
        design = SparseDesign(design, stored["columns"], dynamics.k_states)
    effects = tuple(Effects(**each) for each in stored.get("effects", ()))
    rows = Rows(design, stored["intercept"], stored["noise"], stored["period"], effects)
    return System(dynamics, rows, _restore_outcomes(stored["outcomes"]))


def store_smoothed(record: Smoothed | None) -> Stored | None:
    if record is None or (record.method == "ep" and _is_large(record.moments)):
        return None
    return {**_fields(record, _SMOOTHED), **_fields(record.moments, ("mean", "cov"))}


def restore_smoothed(stored: Stored | None) -> Smoothed | None:
    if stored is None:
        return None
    moments, fields = Moments(stored["mean"], stored["cov"]), {x: stored[x] for x in _SMOOTHED}
    return Smoothed(moments=moments, last_cov=stored["cov"][-1], **fields)


def store_filtered(record: Filtered | None) -> Stored | None:
    if record is None or (record.ess is None and _is_large(record.filtered)):
        return None
    moments = {
        x: (getattr(record, x).mean, getattr(record, x).cov) for x in ("predicted", "filtered")
    }
    return {**_fields(record, _FILTERED), **moments, "last": tuple(record.last)}


def restore_filtered(stored: Stored | None) -> Filtered | None:
    if stored is None:
        return None
    moments = Moments(*stored["predicted"]), Moments(*stored["filtered"])
    return Filtered(*moments, Mixture(*stored["last"]), **{x: stored[x] for x in _FILTERED})


def store_forecast(forecast: Forecast) -> Stored:
    law = forecast.law
    if isinstance(law, ByPeriod):
        of_law: Stored = {"state": tuple(law.state)}
    elif isinstance(law, GivenRows):
        of_law = {"known": store_system(law.known.system), "corrected": law.known.corrected}
    else:
        of_law = {"paths": _fields(law, _PATHS)}
    lags = forecast.lags and _fields(forecast.lags, _LAGS)
    return {
        "system": store_system(law.system),
        **of_law,
        "lags": lags,
        **_fields(forecast, _FORECAST),
    }


def restore_forecast(stored: Stored) -> Forecast:
    system, lags = restore_system(stored["system"]), stored["lags"] and Lags(**stored["lags"])
    if "state" in stored:
        law: SignalLaw | Paths = ByPeriod(system, Mixture(*stored["state"]))
    elif "known" in stored:
        law = GivenRows(system, KnownRows(restore_system(stored["known"]), stored["corrected"]))
    else:
        law = Paths(system, **stored["paths"])
    return Forecast(law, lags=lags, **{name: stored[name] for name in _FORECAST})


def _store_outcomes(outcomes: Outcomes) -> Stored:
    kind = next(name for name, (cls, _) in _OUTCOMES.items() if type(outcomes) is cls)
    return {"kind": kind, **_fields(outcomes, (*_OUTCOMES[kind][1], "weights", "link"))}


def _restore_outcomes(stored: Stored) -> Outcomes:
    cls, names = _OUTCOMES[stored["kind"]]
    return cls(**{name: stored[name] for name in (*names, "weights", "link") if name in stored})


def _fields(record: Any, names: tuple[str, ...]) -> Stored:
    return {name: getattr(record, name) for name in names}


def _is_large(moments: Moments) -> bool:
    return moments.mean.size * moments.mean.shape[1] > _MOST_STORED
