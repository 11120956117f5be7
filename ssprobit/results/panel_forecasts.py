"""A panel's forecasts, for one value of the parameters or for each of a posterior's."""

from collections.abc import Iterator

import numpy as np

from ssprobit.core.system import System
from ssprobit.data.history import History
from ssprobit.exceptions import DataError, SpecificationWarning, warn
from ssprobit.inference.prediction.panel import PanelForecast
from ssprobit.inference.prediction.scenarios import Scenario
from ssprobit.results import assumptions
from ssprobit.results.inference import Inference
from ssprobit.runtime.types import Array


def of(
    inference: Inference,
    origin: int,
    stop: int,
    ahead: History | None,
    nsim: int | None = None,
    seed: int = 0,
) -> list[tuple[float, PanelForecast]]:
    """Predict rows `origin` to `stop` from the rows before them, with each part's weight."""
    specification, offset = inference.specification, inference.history.offset
    whole, first = (ahead or inference.history).whole, offset + origin
    panel = specification.panel(whole)
    assert panel is not None
    links = specification.lag_links(whole, inference.estimates.params, first, offset + stop)
    rows = np.arange(whole.nobs) < first, np.arange(first, offset + stop), panel.units
    return [
        (weight, PanelForecast(system, *rows, links, nsim, weight, seed + k))
        for k, (weight, system) in enumerate(_systems(inference, whole))
    ]


def conditioned(
    parts: list[tuple[float, PanelForecast]], scenario: Scenario
) -> list[tuple[float, PanelForecast]]:
    weights, found = [weight for weight, _ in parts], [x.conditioned(scenario) for _, x in parts]
    if len(parts) > 1:
        gains = [
            llf - before.log_likelihood for (_, before), (_, llf) in zip(parts, found, strict=True)
        ]
        weights = assumptions.reweighted(weights, gains)
    return [(weight, each) for weight, (each, _) in zip(weights, found, strict=True)]


def check_lags(ahead: History, is_missing: Array) -> None:
    """Warn of new rows that could not be predicted, or refuse a forecast that has no other."""
    if not is_missing.any():
        return
    row = int(is_missing.argmax())
    unit = ahead.sample.tables["unit"].iloc[-len(is_missing) :].iloc[row]
    complaint = (
        f"{is_missing.sum():,} of the {len(is_missing):,} new rows lack a regressor or a lag, the "
        f"first at new row {row}, of the unit {unit}. A lag needs the unit's row one unit of time "
        "before, in the sample or among the new rows, and a chain of them back to a known outcome."
    )
    if is_missing.all():
        raise DataError(complaint)
    warn(f"{complaint} Their forecasts are NaN.", SpecificationWarning)


def _systems(inference: Inference, whole: History) -> Iterator[tuple[float, System]]:
    if inference.posterior is None:
        return iter([(1.0, whole.system)])
    instance = inference.specification.instance(whole, inference.estimates.params)
    systems = map(instance.system, inference.part_params)
    return zip(inference.posterior.shares.tolist(), systems, strict=True)
