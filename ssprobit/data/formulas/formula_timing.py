"""How the first sample of a formula places rows in time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import places, timeline
from ssprobit.data.places import Places


class Timing(NamedTuple):
    """The first sample's "time", "unit" and "groups", and the unit of time if a user chose one."""

    tables: dict[str, Any]
    time_unit: Any

    @classmethod
    def of(cls, tables: Mapping[str, Any], time_unit: Any) -> "Timing | None":
        """None stands for rows that are a series in order."""
        own = {name: tables[name] for name in ("time", "unit", "groups") if name in tables}
        return cls(own, time_unit) if "time" in own else None


class Placer:
    """Places any rows as the first sample's were. A plain ``shift`` stays within the `unit`.

    Without one it stays within the first group whose members have one row a period, if any has.
    """

    def __init__(self, timing: Timing) -> None:
        time, given = timing.tables["time"], timing.time_unit
        self._unit = (
            timeline.usual_unit(time) if given is None else timeline.checked_unit(time, given)
        )
        line, self._group = timeline.build(time, self._unit), None
        is_shared = len(line.times) < len(time)
        self._step_back = places.step_back(line, is_shared or "unit" in timing.tables)
        if is_shared and "unit" not in timing.tables:
            rows, groups = self(timing.tables), timing.tables.get("groups", pd.DataFrame())
            self._group = next((x for x in groups if rows.by(groups[x]).are_distinct), None)

    def __call__(self, tables: Mapping[str, Any]) -> Places:
        line = timeline.build(tables["time"], self._unit)
        found = Places.of(tables, len(line.period), line, self._step_back)
        return found if self._group is None else found.by(tables["groups"][self._group])


def in_order(count: int) -> Places:
    return Places(np.zeros(count, np.intp), np.arange(count, dtype=float))
