"""Results as plain dictionaries and arrays."""

from dataclasses import replace
from functools import partial
from typing import Any

from ssprobit.data.history import History
from ssprobit.estimation.estimates import Estimates, LogLikelihood, Nodes
from ssprobit.estimation.posterior import Posterior
from ssprobit.exceptions import (
    SSProbitWarning,
    warn,
)
from ssprobit.formats import codecs
from ssprobit.inference.records import Method
from ssprobit.results.inference import Inference
from ssprobit.results.mixture import PosteriorInference


def without_draws(inference: Inference) -> Inference:
    warn(
        "remove_data leaves out draws and particles only. The results, or their file, still "
        "hold the outcomes and the regressors.",
        SSProbitWarning,
    )
    smoothed, filtered = inference.known("smoothed"), inference.known("filtered")
    return inference.changed(
        smoothed=smoothed and replace(smoothed, draws=None),
        filtered=filtered and replace(filtered, kept={}),
    )


def as_state(inference: Inference) -> dict[str, Any]:
    history, llf = inference.history, inference.known("llf")
    lent = inference.estimates.lent_nodes
    parts = [history] if history.earlier is None else [history.earlier.whole, history]
    return {
        "model": inference.specification.model,
        "samples": [part.sample for part in parts],
        "system": codecs.store_system(history.whole.system),
        "estimates": {**vars(inference.estimates), "lent_nodes": lent and tuple(lent())},
        "llf": llf and tuple(llf),
        "posterior": inference.posterior and dict(vars(inference.posterior)),
        "smoother": tuple(inference.smoother),
        "smoothed": codecs.store_smoothed(inference.known("smoothed")),
        "filter": tuple(inference.filter),
        "filtered": codecs.store_filtered(inference.known("filtered")),
    }


def from_state(state: dict[str, Any]) -> Inference:
    """Undo `as_state`."""
    (first, *later), system = state["samples"], codecs.restore_system(state["system"])
    history = History(first.then(later), system).split(len(first) if later else 0)
    if history.earlier is not None:  # joining them may have changed their labels
        history = History(later[0], history.system, History(first, history.earlier.system))
    posterior = state["posterior"] and Posterior(**state["posterior"])
    lent = state["estimates"]["lent_nodes"]
    return (PosteriorInference if posterior else Inference)(
        state["model"]._specification(),
        history,
        Estimates(**{**state["estimates"], "lent_nodes": lent and partial(Nodes, *lent)}),
        Method(*state["smoother"]),
        Method(*state["filter"]),
        llf=state["llf"] and LogLikelihood(*state["llf"]),
        smoothed=codecs.restore_smoothed(state["smoothed"]),
        filtered=codecs.restore_filtered(state["filtered"]),
        posterior=posterior,
    )
