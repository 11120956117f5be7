"""The specification of a user's subclass, which its constructor and its `update` give."""

from functools import cached_property
from typing import Any

from ssprobit.core.system import MATRICES
from ssprobit.data.sample import Sample
from ssprobit.models.frozen import FrozenModel
from ssprobit.models.replay import edits
from ssprobit.models.replay.rebuilder import Rebuilder
from ssprobit.models.replay.updated import Updated
from ssprobit.runtime.types import Array
from ssprobit.specification.model.constructor_call import ConstructorCall
from ssprobit.specification.new_rows import intake
from ssprobit.specification.new_rows.continuation import same_matrix


class Replayed(FrozenModel):
    def own(self) -> Updated:
        return Updated(self.model._detached())

    def on(self, sample: Sample, call: ConstructorCall | None = None) -> Updated:
        return Updated(self._rebuilder.build(sample, call))

    def model_on(self, sample: Sample, call: ConstructorCall, rows: slice | None = None) -> Any:
        return self._rebuilder.build(sample, call, rows)

    def model_of(self, given: dict[str, Any]) -> Any:
        rest = {name: value for name, value in given.items() if name != "endog"}
        if not self.model._overrides("clone") or set(rest) - {"exog"}:
            return self.model.clone(given["endog"], **rest)
        sample, call = intake.unrelated_rows(self.call, self.sample, given, None, None)
        return self._rebuilder.complete(sample, call)

    @property
    def set_by_row(self) -> dict[str, Array]:
        return edits.time_varying(self._rebuilder.edits["matrices"])

    @cached_property
    def reads_outcomes(self) -> bool:
        """Whether the matrices read earlier outcomes. A statistic of the whole sample does not."""
        model, formula, n = self.model, self.call.formula, self.inputs.nobs
        if (self.lags and self.lags.design.lags) or (formula is not None and formula.lagged.any()):
            return True
        if all(getattr(model.ssm, name).shape[-1] == 1 for name in MATRICES):
            return False
        try:
            fillings = self._fillings(self.sample, n // 4)
            low, high = (
                fillings.instance(fillings.constant(c)).at(model._params)[0] for c in (0, -1)
            )
            changed = [x for x in MATRICES if len(low[x]) > 1 and not same_matrix(low[x], high[x])]
        except Exception:  # whatever the constructor makes of invented rows
            return False
        return any(same_matrix(low[x][: n // 8], high[x][: n // 8]) for x in changed)

    @property
    def may_hide_lags(self) -> bool:
        return not self.reads_outcomes

    @cached_property
    def _rebuilder(self) -> Rebuilder:
        return Rebuilder(self.model)
