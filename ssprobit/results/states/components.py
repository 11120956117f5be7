"""The states under their labels, as components and as exact distributions."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.tools import Bunch

from ssprobit.data.types import Key
from ssprobit.distributions.sun import SUN
from ssprobit.inference import filters, smoothers
from ssprobit.inference.beliefs import by_row
from ssprobit.inference.prediction import values
from ssprobit.results.inference import STAGES, Inference
from ssprobit.runtime.types import Array

# How the model's own name for each component starts.
COMPONENTS = {
    "level": "level",
    "trend": "trend",
    "seasonal": "seasonal",
    "freq_seasonal": "freq_seasonal",
    "cycle": "cycle",
    "autoregressive": "ar.L1",
}


def component(inference: Inference, weights: Array) -> Bunch:
    """Return a combination of the states in the form that statsmodels gives a component."""
    bunch = Bunch(offset=int(np.argmax(weights)))
    for stage in ("filtered", "smoothed"):
        mean, sd = inference.spreads(stage, weights[None], False)
        if shapes := inference.shapes(stage, weights[None]):
            sd = sd * shapes.stretch(sd)
        bunch.update({stage: mean[:, 0], f"{stage}_cov": sd[:, 0] ** 2})
    return bunch


def latent(inference: Inference) -> Array:
    """Return the latent variables' means: the smoother's signals, and the noise as EP has it."""
    if inference.system.observations.law is not None:
        raise ValueError("Only a probit's latent variable is estimated. Use the smoothed states.")
    found: Any = 0.0
    for weight, part in inference.parts():
        noise = smoothers.noise_means(part.history.whole.system)[part.history.offset :]
        signals = by_row(part.beliefs("smoothed", 0, part.span.nobs), values.as_normal)[..., 0]
        found += weight * (signals + noise)
    seen = inference.system.observations.take(inference.system.observations.points)
    found[seen.row, seen.series] = seen.lower
    return found


def smoothing_distribution(inference: Inference) -> SUN:
    whole = smoothers.distribution(inference.history.whole.system)
    start = inference.span.first_period * inference.system.k_states
    return whole.marginal(slice(start, None)) if start else whole


def one_period(inference: Inference, t: Key, stage: str) -> SUN:
    """Return the exact "filtered" or "predicted" distribution."""
    position = inference.span.first_period + inference.span.position(t, int(stage == "predicted"))
    return filters.distribution(inference.history.whole.system, position, stage)


class LabelledStates:
    """`smoothed`, `filtered` and `predicted`, each also with `_cov`, computed on first use."""

    def __init__(self, inference: Inference) -> None:
        self._inference = inference

    def __dir__(self) -> list[str]:
        return [stage + suffix for stage in STAGES for suffix in ("", "_cov")]

    def __getattr__(self, name: str) -> Any:
        if name not in dir(self):
            raise AttributeError(f"states has no {name!r}. It has {', '.join(dir(self))}.")
        inference, stage = self._inference, name.removesuffix("_cov")
        found = inference.moment(stage, name != stage).copy()
        labels, names = inference.span.period_labels, inference.span.state_names
        if not labels.pandas:
            return found
        index = labels.index
        if stage == "predicted":
            regular = labels.step is not None
            index = (
                labels.then([labels.following(1, None, 0)]).index
                if regular
                else index.insert(len(index), None)
            )
        if name != stage:
            index = pd.MultiIndex.from_arrays(
                [np.tile(names, len(index)), index.repeat(len(names))]
            )
        return pd.DataFrame(found.reshape(-1, len(names)), index, names)
