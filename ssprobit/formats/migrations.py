"""Bring what an earlier format saved up to the present one, as plain dictionaries."""

from typing import Any

import numpy as np

from ssprobit.formats import old_forecasts, old_formulas, old_priors
from ssprobit.formats.codecs import Stored
from ssprobit.runtime import stacks
from ssprobit.runtime.types import Array

_STATE = ("transition", "state_intercept", "selection", "state_cov")
_BY_ROW = ("design", "obs_intercept", "obs_cov", "sign", "period", "counts", "trials")
# They took no notice of an offset, the unit of time or the latent scale.
_DEFAULT_PRIORS_OF_FORMAT_2 = {"offset_level": 0.0, "gap": 1.0, "span": old_priors.NO_SPAN}

# A first outcome came only by request, a unit's means took every row, numbers always had noise, and
# weights were never scaled.
_SETTINGS_BEFORE_FORMAT_6 = {
    "first_by_request": True,
    "first_bases": [0],
    "weighs_means": False,
    "always_noisy": True,
    "weight_factor": None,
}


def upgraded(state: Stored, model_class: type | None = None) -> Stored:
    """Return the decoded state of a model, of results or of a prediction in the present format."""
    if state["format"] < 6 and model_class is not None:
        _upgrade_model(state, model_class)
    if state["format"] < 3 and "history" in state:
        state.update(_results(state))
    if state["format"] < 3 and "forecast" in state:
        state["forecast"] = [(weight, _forecast(each)) for weight, each in state["forecast"]]
    if state["format"] < 6 and "estimates" in state:
        _upgrade_results(state)
    if state["format"] in range(3, 6) and state.get("within"):  # a prediction holds its results
        _upgrade_results(state["within"][0])
    if state["format"] < 6 and "forecast" in state:
        old_forecasts.upgrade(state)
    if state["format"] < 6 and "arguments" in state:
        state["effects"] = _effects(*state["arguments"])
    if state["format"] < 6 and "draws" in state and "labels" in state:  # a total
        state.setdefault("parts", None)
    return state


def _upgrade_model(state: Stored, model_class: type) -> None:
    """Formats 4 and 5 flagged what they had read from an earlier one, and saved those flags."""
    number, edits = state["format"], state["edits"]
    settings, formula = state["blueprint"]["settings"], state["blueprint"]["formula"]
    state["format"] = 6
    settings["prior_is_given"] = True  # its likelihood integrated over every default prior
    settings.update(_SETTINGS_BEFORE_FORMAT_6)
    edits.setdefault("params", None)
    if "presample" in (edits.get("initialization") or {}):
        edits["initialization"].setdefault("lead", 1.0)
    if number < 2:
        _keep_mean_square_prior(settings)
    if number < 3 or ("span" in settings and settings["span"] is None):
        settings.update(_DEFAULT_PRIORS_OF_FORMAT_2)
    if formula and not formula.pop("reads_bars", number >= 5):
        old_formulas.respell(formula)
    if formula:
        old_formulas.respell_chains(formula)
        old_formulas.place_in_time(
            formula, state["sample"], state["blueprint"]["arguments"].get("time_unit")
        )
    # A series' lags went by period.
    settings["step_back"] = 1.0 if "unit" in state["sample"].tables else None
    if settings.pop("format_3_priors", number < 4):
        old_priors.keep_in_model(state, model_class)


def _upgrade_results(state: Stored) -> None:
    state.setdefault("posterior", None)
    state["estimates"]["lent_nodes"] = None
    if state["filter"][0] == "ep":
        state["filter"][1]["correction"] = False
    for record in (state["estimates"], state["posterior"] or {}):
        for name, prior in (record.get("priors") or {}).items():
            if len(prior) == 2:  # before format 3, every prior was for one unit of time
                record["priors"][name] = (*prior, False)
    old_priors.keep_in_results(state)


def _effects(averages: Array, mean: Array, sd: Array, draws: Array, *words: Any) -> tuple[Any, ...]:
    """Marginal effects held draws of their averages. Before format 3 they had no times."""
    names, labels, at, method, times = (*words, None)[:5]
    moments = averages.mean(axis=0), np.atleast_2d(np.cov(averages.T))
    return *moments, np.inf, (mean, sd, draws), names, "y", labels, at, method, times


def _keep_mean_square_prior(settings: Stored) -> None:
    """Format 1's default prior gave each coefficient a variance of 3 over its mean square."""
    if (squares := settings.pop("mean_squares", None)) is not None:
        nothing = np.zeros(len(squares))
        settings["scaling"] = {
            "centre": nothing,
            "constant": nothing,
            "cov": np.diag(3 / squares),
            "unit": squares**-0.5,
            "robust_unit": squares**-0.5,
        }


def _results(state: Stored) -> Stored:
    """Before format 3, a system either had one row a period, or was "grouped" with a `period`."""
    parts = [part["system"] for part in state["history"]]
    grouped, whole = parts[0].get("period") is not None, _system(_joined(parts))
    first = state["first"] or {"method": "ep", "options": {"lag": 20}}
    options = dict(first["options"])
    if first["method"] == "ep":
        options.setdefault("tol", 1e-5)
    elif grouped:  # so that the seed brings back the same particles
        options["order"] = "rows"
    shared = int(whole["period"][: len(parts[0]["sign"])].max()) if parts[1:] else None
    smoothed, filtered = state["smoothed"], state["filtered"]
    estimates, posterior, llf = state["estimates"], state.get("posterior"), state["llf"]
    if estimates["likelihood"] == "ep":
        estimates["options"] = {**estimates["options"], "correction": False}
        llf = llf and (*llf, 0.0, "correction=False")
    if posterior and posterior["options"]["likelihood"] == "ep":
        posterior["options"]["correction"] = False
    return {
        "llf": llf,
        "samples": [part["sample"] for part in state["history"]],
        "system": whole,
        "filter": (first["method"], options),
        "smoothed": smoothed and {"llf_error": None, "correction": None, "plan": None, **smoothed},
        "filtered": filtered and _filtered(filtered, parts[-1], grouped, shared),
    }


def _joined(parts: list[Stored]) -> Stored:
    sizes, last = [len(part["sign"]) for part in parts], parts[-1]
    names = _BY_ROW if last.get("period") is not None else (*_BY_ROW, *_STATE)
    return last | {
        **{name: parts[0][name] for name in ("initial_mean", "initial_cov")},
        **{x: stacks.joined([part[x] for part in parts], sizes) for x in names[:3] + names[7:]},
        **{
            x: np.concatenate([part[x] for part in parts])
            for x in names[3:7]
            if last.get(x) is not None
        },
    }


def _system(old: Stored, first: int = 0) -> Stored:
    sign, period, counts = old["sign"], old.get("period"), old.get("counts")
    count = len(sign) if period is None else old["horizon"]
    transition, intercept, selection, state_cov = (
        stacks.take(old[x], slice(first, None)) for x in _STATE
    )
    step = np.arange(count - first) * (max(len(old[name]) for name in _STATE) > 1)
    values = sign > 0 if counts is None else counts @ np.arange(counts.shape[1])[:, None]
    outcomes: Stored = {"kind": "binary", "values": np.where(sign == 0, np.nan, values)}
    if old.get("trials") is not None:
        outcomes.update(kind="counts", trials=old["trials"][:, None])
    elif old.get("cuts") is not None:
        outcomes.update(kind="ordered", cuts=old["cuts"])
    return {
        "dynamics": {
            "transition": stacks.compact(transition),
            "intercept": intercept,
            "selection": selection,
            "state_cov": stacks.compact(state_cov),
            "step": step.astype(np.uint32),
            "initial_mean": old["initial_mean"],
            "initial_cov": old["initial_cov"],
        },
        "design": old["design"],
        "columns": None,
        "intercept": old["obs_intercept"],
        "noise": old["obs_cov"],
        "period": (np.arange(len(sign)) if period is None else period) - first,
        "outcomes": outcomes,
    }


def _filtered(old: Stored, system: Stored, grouped: bool, shared: int | None) -> Stored:
    """After `extend`, a record now starts at the `shared` last period of the earlier rows."""

    def moved(values: Array | None) -> Array | None:
        if values is None or shared is None:
            return values
        return values[shared:] if grouped else np.concatenate([values[:1], values])

    last: tuple[Array, ...] = np.ones(1), old["filtered_mean"][-1:], old["filtered_cov"][-1]
    if (cloud := old["end"]["memory"].get("cloud")) is not None:
        last = _step_back(cloud, *(system[name][-1] for name in _STATE))
    return {
        **{
            x: tuple(moved(old[f"{x}_{y}"]) for y in ("mean", "cov"))
            for x in ("predicted", "filtered")
        },
        **{name: moved(old[name]) for name in ("llf_obs", "ess", "mcse")},
        **{name: old[name] for name in ("converged", "probability_mcse")},
        "probability": old["probability"] if old["probability"].size else None,
        "kept": {name: moved(each) for name, each in old["kept"].items()},
        "last": last,
    }


def _step_back(
    cloud: Stored, transition: Array, intercept: Array, selection: Array, state_cov: Array
) -> tuple[Array, ...]:
    """Return particles of the last period that lead to those which were saved, of the next."""
    inverse, noise = np.linalg.pinv(transition), selection @ state_cov @ selection.T
    means = (cloud["means"].T - intercept) @ inverse.T
    return np.exp(cloud["weights"]), means, inverse @ (cloud["cov"] - noise) @ inverse.T


def _forecast(old: Stored) -> Stored:
    """Before format 3, a forecast held a belief for each row."""
    weights, means, cov, system = (old[name] for name in ("weights", "means", "cov", "system"))
    period = np.arange(len(means)) if system.get("period") is None else system["period"]
    row = int(period.argmin())
    found = {"system": _system(system, int(period[row]))}
    if old.get("outcomes") is None:
        return found | {"state": (weights, means[row], cov[row])}
    return found | {"run": (0, weights, means, cov), "outcomes": old["outcomes"]}
