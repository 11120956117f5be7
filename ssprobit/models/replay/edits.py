"""Changes made to a model after its constructor ran, which its copies must keep."""

from collections.abc import Collection
from contextlib import suppress
from types import FunctionType, MethodType
from typing import Any

import numpy as np
import pandas as pd

from ssprobit.core.system import MATRICES
from ssprobit.runtime.types import Array
from ssprobit.specification.model import initialization

_DEEPEST = 4


def find(model: Any, twin: Any, internal: Collection[str]) -> dict[str, Any]:
    """Compare a model with a twin that is fresh from the constructor.

    `internal` names the attributes that belong to the base classes.
    """

    def update() -> None:
        if model._params is not None:
            twin.update(model._params.copy(), transformed=True, includes_fixed=True)

    with suppress(Exception):  # it may need an attribute that was set later
        update()
    fresh = vars(twin)
    attributes = {
        name: value
        for name, value in vars(model).items()
        if name not in internal and not (name in fresh and same(value, fresh[name]))
    }
    if attributes:
        copies = {name: _rebound(value, twin) for name, value in attributes.items()}
        fresh.update(copies)
        update()
        # What `update` assigns follows from the parameters, and may belong to these rows alone.
        attributes = {name: x for name, x in attributes.items() if fresh[name] is copies[name]}
    matrices = changed_matrices(model, {name: getattr(twin.ssm, name) for name in MATRICES})
    edits: dict[str, Any] = {
        "attributes": attributes,
        "matrices": matrices,
        "params": model._params,
    }
    start = initialization.describe(model.ssm.initialization)
    if start != initialization.describe(twin.ssm.initialization):
        edits["initialization"] = start
    if model.loglikelihood_burn != twin.loglikelihood_burn:
        edits["burn"] = model.loglikelihood_burn
    return edits


def changed_matrices(model: Any, expected: dict[str, Array]) -> dict[str, Array]:
    """Return copies of a model's matrices that are not as expected. Time comes last in all."""
    stored = {name: getattr(model.ssm, name) for name in MATRICES}
    return {
        name: matrix.copy()
        for name, matrix in stored.items()
        if not np.array_equal(matrix, expected[name], equal_nan=True)
    }


def time_varying(matrices: dict[str, Array]) -> dict[str, Array]:
    """Return the edited matrices that belong to particular rows."""
    return {name: matrix for name, matrix in matrices.items() if matrix.shape[-1] > 1}


def apply(edits: dict[str, Any], model: Any, rows: slice | None) -> None:
    """Repeat the edits on a model of these original `rows`, or of other rows altogether."""
    for name, value in edits["attributes"].items():
        if name != "exog":
            vars(model)[name] = _rebound(value, model)
        elif rows is not None:
            model.exog = None if value is None else value[rows].copy()
    set_matrices(model, edits["matrices"], edits["params"], rows)
    if "initialization" in edits:
        model.ssm.initialization = initialization.restore(edits["initialization"])
    model.loglikelihood_burn = edits.get("burn", model.loglikelihood_burn)


def set_matrices(
    model: Any, matrices: dict[str, Array], params: Array | None, rows: slice | None
) -> None:
    """Like `apply`, for the edited matrices alone, which hold the values of `params`."""
    for name, matrix in matrices.items():
        if matrix.shape[-1] == 1:
            model[name] = matrix.copy()
        elif rows is not None:
            model[name] = matrix[..., rows].copy()
    if matrices and params is not None:
        model._params = params.copy()


def same(ours: Any, theirs: Any, depth: int = 0) -> bool:
    """Whether two attributes have the same value, as far as one can tell."""
    if ours is theirs or depth > _DEEPEST:
        return True
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, pd.Series | pd.DataFrame | pd.Index):
        return ours.equals(theirs)
    if isinstance(ours, np.ndarray | np.generic | float):
        return np.array_equal(ours, theirs, equal_nan=np.asarray(ours).dtype.kind in "fc")
    if isinstance(ours, dict):
        return list(ours) == list(theirs) and same([*ours.values()], [*theirs.values()], depth)
    if isinstance(ours, list | tuple):
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(same(a, b, depth + 1) for a, b in pairs)
    if isinstance(ours, FunctionType | MethodType):
        return ours.__code__ is theirs.__code__
    if hasattr(ours, "ssm"):  # an inner model, which `update` fills
        return True
    if hasattr(ours, "__dict__") and not isinstance(ours, type):
        return same(vars(ours), vars(theirs), depth + 1)
    return type(ours).__eq__ is object.__eq__ or bool(np.all(ours == theirs))


def _rebound(value: Any, model: Any) -> Any:
    """Make a method of the original model one of `model`."""
    is_own = isinstance(value, MethodType) and type(value.__self__) is type(model)
    return MethodType(value.__func__, model) if is_own else value
