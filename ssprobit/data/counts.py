"""Read numbers of events, out of numbers of trials or over an exposure."""

import numpy as np

from ssprobit.data import regressors, tables
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.types import Array


def whole(values: Array) -> Array:
    """Round the values that are whole but for rounding, as a share times its trials is."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) <= 1e-9 + 1e-13 * np.abs(nearest), nearest, values)


def read(endog: Table, trials: Table, is_other: Array) -> Array:
    """Return the events (n, m), with NaN where there is no trial, beside any other numbers."""
    values = regressors.read("endog", endog, finite=False)
    events = whole(np.where(is_other, np.nan, values).clip(-1, 2.0**62))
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
    return np.where(is_other, values, np.where(size == 0, np.nan, events))


def without_trials(column: Table) -> Array:
    """Return one series of Poisson or negative binomial counts."""
    values = whole(regressors.read("endog", column)[:, 0])
    if (wrong := (values < 0) | (values % 1 > 0)).any():
        k = int(wrong.argmax())
        raise DataError(
            f"At {tables.row_name(column, k)} the count is {values[k]:g}, but it must be a whole "
            "number, and not negative. Correct it, or set it to NaN. For a rate, pass the events "
            "themselves and exposure=."
        )
    return values


def exposed(values: Array, exposure: Table, counted: Array, endog: Table) -> Array:
    """Return the outcomes (n, m), with NaN for the counts of the rows that had no exposure."""
    if not counted.any():
        raise DataError('exposure is for kinds="poisson" or "negative_binomial". Use offset=.')
    size = np.broadcast_to(np.reshape(exposure, (len(values), -1)), values.shape)
    for wrong, complaint in (
        (size < 0, "exposure cannot be negative"),
        (np.isnan(size) & ~np.isnan(values), "exposure must be known wherever the count is"),
        ((size == 0) & (values > 0), "nothing happens without exposure"),
    ):
        if (wrong & counted).any():
            k, i = np.argwhere(wrong & counted)[0].tolist()
            raise DataError(
                f"At {tables.row_name(endog, k)} the count is {values[k, i]:g} and exposure is "
                f"{size[k, i]:g}, but {complaint}. Correct the row, or set its count to NaN."
            )
    return np.where(counted & (size == 0), np.nan, values)
