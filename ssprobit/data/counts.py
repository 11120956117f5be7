"""Read numbers of events out of numbers of trials."""

import numpy as np

from ssprobit.data import regressors, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array


def whole(values: Array) -> Array:
    """Round the values that are whole but for rounding, as a share times its trials is."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) <= 1e-9 + 1e-13 * np.abs(nearest), nearest, values)


def read(endog: Table, trials: Table, measured: Array) -> Array:
    """Return the events (n, m), with NaN where there is no trial, beside any `measured` series."""
    values = regressors.read("endog", endog, finite=False)
    events = whole(np.where(measured, np.nan, values).clip(-1, 2.0**62))
    size = np.broadcast_to(np.asarray(trials, dtype=float).reshape(len(events), -1), events.shape)
    for wrong, complaint in (
        ((size < 0) | (size % 1 > 0), "trials must be a whole number, and not negative"),
        ((events < 0) | (events % 1 > 0), "endog must be a whole number of events, not a share"),
        (np.isnan(size) & ~np.isnan(events), "trials must be known wherever endog is"),
        (events > size, "there cannot be more events than trials"),
    ):
        if wrong.any():
            k, i = np.argwhere(wrong)[0].tolist()
            name = tables.named_columns("endog", endog)[i][0] if events.shape[1] > 1 else "endog"
            raise DataError(
                f"At {tables.row_name(endog, k)} {name} is {events[k, i]:g} and trials is "
                f"{size[k, i]:g}, but {complaint}. Correct the row, or set its outcome to NaN."
            )
    return np.where(measured, values, np.where(size == 0, np.nan, events))
