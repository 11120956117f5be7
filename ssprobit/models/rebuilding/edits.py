"""Changes made to a model after its constructor ran, which its copies must keep."""

from numbers import Number
from typing import Any

import numpy as np

from ssprobit.models.base import initialization
from ssprobit.system import MATRICES

_COMPARABLE = (Number, str, np.ndarray, list, tuple, type(None))


def find(model: Any, twin: Any) -> dict[str, Any]:
    """Compare a model with a twin that is fresh from the constructor."""
    attributes = {
        name: value
        for name, value in vars(model).items()
        if not name.startswith("_") and name not in ("endog", "exog") and _is_new(twin, name, value)
    }
    edits: dict[str, Any] = {"attributes": attributes, "matrices": {}}
    vars(twin).update(attributes)
    if model._params is not None:
        twin.update(model._params, transformed=True, includes_fixed=True)
    for name in MATRICES:
        matrix = getattr(model.ssm, name)
        if not np.array_equal(matrix, getattr(twin.ssm, name), equal_nan=True):
            edits["matrices"][name] = matrix.copy()
    start = initialization.describe(model.ssm.initialization)
    if start != initialization.describe(twin.ssm.initialization):
        edits["initialization"] = start
    if model.loglikelihood_burn != twin.loglikelihood_burn:
        edits["burn"] = model.loglikelihood_burn
    return edits


def time_varying(edits: dict[str, Any]) -> list[str]:
    """Name the edited matrices that belong to particular rows."""
    return [name for name, matrix in edits["matrices"].items() if matrix.shape[-1] > 1]


def apply(edits: dict[str, Any], model: Any, rows: slice | None) -> None:
    """Repeat the edits on a model of these original `rows`, or of other rows altogether."""
    vars(model).update(edits["attributes"])
    for name, matrix in edits["matrices"].items():
        if matrix.shape[-1] == 1:
            model[name] = matrix.copy()
        elif rows is not None:
            model[name] = matrix[..., rows].copy()
    if "initialization" in edits:
        model.ssm.initialization = initialization.restore(edits["initialization"])
    model.loglikelihood_burn = edits.get("burn", model.loglikelihood_burn)


def _is_new(twin: Any, name: str, value: Any) -> bool:
    if name not in vars(twin):
        return True
    if not isinstance(value, _COMPARABLE):
        return False
    try:
        ours, theirs = np.asarray(value), np.asarray(vars(twin)[name])
    except ValueError:  # a ragged list
        return False
    numeric = ours.dtype.kind == theirs.dtype.kind == "f"
    return ours.dtype != object and not np.array_equal(ours, theirs, equal_nan=numeric)
