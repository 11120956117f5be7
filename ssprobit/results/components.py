"""The components of a structural model, under the names of statsmodels' results."""

from typing import Any

import numpy as np
from statsmodels.tools.tools import Bunch

from ssprobit.results.states import States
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


def _component(name: str) -> Any:
    def find(self: "Components") -> Bunch | None:
        weights = self._source.description.components.get(COMPONENTS[name])
        return None if weights is None else self._bunch(weights)

    fields = "`filtered`, `smoothed`, their `_cov` and `offset`"
    return property(find, doc=f"The {name} component's {fields}, or None if there is none.")


class Components(States):
    level = _component("level")
    trend = _component("trend")
    seasonal = _component("seasonal")
    cycle = _component("cycle")
    autoregressive = _component("autoregressive")

    @property
    def freq_seasonal(self) -> list[Bunch]:
        """The trigonometric seasonals, each in the form of `level`."""
        every = self._source.description.components.items()
        return [self._bunch(weights) for name, weights in every if name.startswith("freq_seasonal")]

    def _bunch(self, weights: Array) -> Bunch:
        bunch = Bunch(offset=int(np.argmax(weights)))
        for stage in ("filtered", "smoothed"):
            mean, sd = self._spreads(stage, weights[None], False)
            bunch.update({stage: mean[:, 0], f"{stage}_cov": sd[:, 0] ** 2})
        return bunch
