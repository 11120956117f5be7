"""The data that a model is built from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.data import labels, outcomes, regressors, tables
from ssprobit.data.labels import Labels
from ssprobit.data.outcomes import Coding
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError


@dataclass(frozen=True, eq=False)
class Sample:
    """Tables that share their rows: "endog", and perhaps "exog" and others."""

    tables: dict[str, Table]
    labels: Labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, name: str) -> Table:
        """Return a labelled copy of a table, in the kind of container that it came in."""
        return tables.with_index(self.tables[name], self.labels.index).copy()

    def get(self, name: str) -> Table | None:
        return self[name] if name in self.tables else None

    def rows(self, start: int, stop: int | None = None) -> "Sample":
        cut = {name: tables.rows(table, start, stop) for name, table in self.tables.items()}
        return Sample(cut, self.labels.rows(start, stop))

    def then(self, later: Sequence["Sample"]) -> "Sample":
        """Return these rows followed by `later`."""
        if not later:
            return self
        parts = [self, *later]
        joined = {name: tables.stack([part.tables[name] for part in parts]) for name in self.tables}
        return Sample(joined, self.labels.then([part.labels for part in later]))

    def replacing(self, name: str, table: Table) -> "Sample":
        return replace(self, tables={**self.tables, name: table})


def read(
    endog: Any,
    exog: Any,
    event: Any,
    dates: Any = None,
    freq: Any = None,
    known: Labels | None = None,
) -> tuple[Sample, list[Coding]]:
    """Check a user's data. Return copies as floats, and how the outcomes were coded.

    `known` labels, if there are as many as rows, stand in for the data's own.
    """
    passed = {"endog": endog} if exog is None else {"endog": endog, "exog": exog}
    given = {name: tables.as_table(name, data) for name, data in passed.items()}
    for name, table in given.items():
        if table.ndim == 0:
            raise DataError(f"{name} must be a sequence, with one row for each time step.")
    if not given["endog"].size:
        raise DataError("endog has no rows. A model needs at least one, though it may be NaN.")
    count = len(given["endog"])
    index = labels.shared_index(given, [name for name in given if tables.has_labels(passed[name])])
    if index is None and any(map(tables.is_pandas, given.values())):
        index = pd.RangeIndex(count)
    if known is None or len(known) != count:
        known = labels.label(
            index if dates is None else labels.from_argument(dates, count), count, freq
        )
    values, codings = outcomes.read(given["endog"], outcomes.codings_for(given["endog"], event))
    clean = {"endog": tables.shaped_like(given["endog"], values)}
    if exog is not None and given["exog"].size:
        clean["exog"] = tables.shaped_like(given["exog"], regressors.read("exog", given["exog"]))
    sample = Sample(clean, known)
    require_regressors(sample)
    return sample, codings


def require_regressors(sample: Sample) -> None:
    """Refuse missing regressors in rows that have an outcome."""
    if "exog" in sample.tables and np.isnan(np.asarray(sample.tables["exog"])).any():
        regressors.require_known(
            sample["exog"],
            ~np.isnan(np.asarray(sample.tables["endog"]).reshape(len(sample), -1)).all(axis=1),
            "where the outcome is observed. To skip such rows and keep their time steps, set the "
            "outcome to NaN there: y.where(exog.notna().all(axis=1)). Rows at the start that a "
            "lag left empty can simply be cut off.",
        )
