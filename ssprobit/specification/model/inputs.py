"""One sample as the arrays that a system is made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ssprobit.core.dynamics import Dynamics, StepSlopes
from ssprobit.core.late_entry import LateEntry
from ssprobit.core.outcomes.base import FAMILIES, Outcomes
from ssprobit.core.rows import Rows, SparseDesign
from ssprobit.core.system import STATE_MATRICES
from ssprobit.core.uneven_steps import Steps, over_steps, over_steps_gradient
from ssprobit.data import kinds, places, regressors, sampling_weights, timeline
from ssprobit.data.outcomes import Coding
from ssprobit.data.places import Places
from ssprobit.data.sample import Sample
from ssprobit.data.timeline import Timeline
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import check_choice
from ssprobit.runtime.types import Array
from ssprobit.specification.groups import games
from ssprobit.specification.groups.members import Members
from ssprobit.specification.groups.panel import Loaded, Panel
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.model.reading import Reading


@dataclass(frozen=True, eq=False)
class Inputs:
    endog: Array  # (n, m)
    exog: Array  # (n, k), where k may be 0
    exog_names: list[str]
    extras: dict[str, Any]  # the sample's other tables
    reading: Reading
    period: Array  # of each row
    timeline: Timeline | None = None
    steps: Steps | None = None
    members: Members | None = None  # labelled states, which then give the design
    panel: Panel | None = None
    step_back: float | None = None  # see `places.step_back`
    loaded: tuple[Loaded, ...] = ()  # the rows' random effects, which a `Design` sets

    @classmethod
    def of(
        cls,
        clean: Sample,
        codings: list[Coding],
        call: ConstructorCall,
        time_unit: Any,
        weight_type: str | None,
        link: str | None,
    ) -> "Inputs":
        """Take a sample that has been read, and whose "exog" holds the regressors themselves."""
        extras, n = dict(clean.tables), len(clean)
        endog = np.array(extras.pop("endog"), dtype=float).reshape(n, -1)
        table = extras.pop("exog", None)
        exog = np.empty((n, 0)) if table is None else np.asarray(table, dtype=float).reshape(n, -1)
        names = [] if table is None else regressors.names(table)
        scaled = _with_scaled_weights(extras, endog, call, weight_type)
        reading = Reading.of(n, codings, scaled, _checked_link(link, codings, extras))
        found = cls(endog, exog, names, extras, reading, np.arange(n))
        if (time := extras.get("time")) is None:
            if time_unit is not None:
                raise DataError(
                    "time_unit has no effect without time. Pass each row's time as time=."
                )
            return found._with_members()
        usual = call.first_sample("time_unit", lambda: timeline.usual_unit(time))
        line = timeline.build(
            time, usual if time_unit is None else timeline.checked_unit(time, time_unit)
        )
        step_back = call.first_sample("step_back", lambda: places.step_back(line, "unit" in extras))
        timed = replace(found, period=line.period, timeline=line, steps=Steps.of(line.steps))
        return replace(timed, step_back=step_back)._with_members()

    def _with_members(self) -> "Inputs":
        members, panel = games.among(self.extras, self.period), Panel.of(self.extras, self.timeline)
        return replace(self, members=members, panel=panel)

    @property
    def nobs(self) -> int:
        return len(self.period)

    @property
    def nperiods(self) -> int:
        return len(self.period if self.timeline is None else self.timeline.times)

    @cached_property
    def places(self) -> Places:
        return Places.of(self.extras, self.nobs, self.timeline, self.step_back)

    @property
    def time_steps(self) -> Array:
        """The units of time from each period to the next."""
        return np.broadcast_to(1.0, self.nobs) if self.timeline is None else self.timeline.steps

    @property
    def seen(self) -> Outcomes:
        """The outcomes, with stand-ins for any cut points."""
        return self.reading.without_cut_points(self.endog)

    @cached_property
    def known_exog(self) -> Array:
        """The regressors, with zero where they are missing. Such rows have no outcomes."""
        return np.where(np.isnan(self.exog), 0.0, self.exog)

    @cached_property
    def offset(self) -> Array | None:
        """The offset (n, 1 or m), with the logarithm of any exposure."""
        if self.extras.keys().isdisjoint(("offset", "exposure")):
            return None
        own = self.extras.get("offset", np.zeros(self.nobs))
        return own.reshape(self.nobs, -1) + self.reading.log_exposure

    def conditioned_on(self, rows: Any) -> "Inputs":
        """Take the outcomes of rows whose lags are missing out of the likelihood."""
        if rows is None:
            return self
        before = self.reading.conditioned
        marks = rows[-self.nobs :] | (False if before is None else before)
        return replace(self, reading=replace(self.reading, conditioned=marks))

    def completed(self, matrices: dict[str, Array]) -> dict[str, Array]:
        """Return a model's matrices with the offset, and the least noise that the engines need."""
        found = dict(matrices)
        if self.offset is not None:
            found["obs_intercept"] = matrices["obs_intercept"] + self.offset
        if (least := self.reading.least_noise) is not None:
            found["obs_cov"] = matrices["obs_cov"] + least
        return found

    def rows(self, matrices: dict[str, Array]) -> Rows:
        design = matrices["design"] if self.members is None else self._design_of_members
        effects = tuple(each.under(matrices["effects"][0]) for each in self.loaded)
        return Rows(design, matrices["obs_intercept"], matrices["obs_cov"], self.period, effects)

    def unit_dynamics(self, matrices: dict[str, Array], mean: Array, cov: Array) -> Dynamics:
        """Return the dynamics over one unit of time."""
        return Dynamics.by_period([matrices[x] for x in STATE_MATRICES], self.nperiods, mean, cov)

    def dynamics(self, unit: Dynamics) -> Dynamics:
        """Return the dynamics from each period to the next."""
        found = unit if self.steps is None else over_steps(unit, self.steps)
        return found if self.members is None else self._late_entry(unit).held(found)

    def dynamics_gradient(self, unit: Dynamics, slopes: StepSlopes) -> StepSlopes:
        """Carry a gradient back through `dynamics`."""
        slopes = slopes if self.members is None else self._late_entry(unit).gradient(slopes)
        return slopes if self.steps is None else over_steps_gradient(unit, self.steps, slopes)

    @cached_property
    def _design_of_members(self) -> SparseDesign:
        assert self.members is not None
        return self.members.design(self.exog)

    def _late_entry(self, unit: Dynamics) -> LateEntry:
        assert self.members is not None
        is_stretched = self.steps is not None and self.steps.stretch(unit)
        known = vars(self).setdefault("_late_entries", {})
        if (key := (is_stretched, unit.kinds > 1)) not in known:
            step = self.steps.kind if self.steps and is_stretched else unit.step
            known[key] = LateEntry.of(step, np.pad(self.members.entries(), (self.exog.shape[1], 0)))
        return known[key]


def _checked_link(link: str | None, codings: list[Coding], extras: dict[str, Any]) -> str:
    if kinds.marks(codings, kinds.Number).all():
        if "trials" in extras and kinds.marks(codings).any():
            raise DataError("A continuous or censored series has no trials. Pass weights= instead.")
        if "trials" in extras:
            raise DataError("A Poisson or negative binomial count has no trials. Pass exposure=.")
        if link is not None:
            raise DataError("link is for events and categories, and there are none. Leave it out.")
    return check_choice("link", link or "probit", FAMILIES)


def _with_scaled_weights(
    extras: dict[str, Any], endog: Array, call: ConstructorCall, weight_type: str | None
) -> dict[str, Any]:
    if (weights := extras.get("weights")) is None:
        if weight_type is not None and "weight_factor" not in call.settings:
            raise DataError("weight_type has no effect without weights. Pass them as weights=.")
        return extras
    factor = call.first_sample(
        "weight_factor", lambda: sampling_weights.factor(weights, endog, weight_type)
    )
    return extras if factor is None else {**extras, "weights": factor * weights}
