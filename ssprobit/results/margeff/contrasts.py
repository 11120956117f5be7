"""Which values of the regressors each effect compares: column by column, or through a formula."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import averages, regressors, tables
from ssprobit.data.formulas import formula_terms
from ssprobit.data.formulas.formula import Formula
from ssprobit.data.sample import Sample
from ssprobit.data.tables import Table
from ssprobit.exceptions import DataError
from ssprobit.runtime.options import pick
from ssprobit.runtime.types import Array

_ROUNDING = 1e-12  # of a term's largest value
CENTRES: dict[str, Any] = {
    "mean": np.average,
    "median": averages.median,
    "zero": lambda *_, **__: 0.0,
}


class Contrast(NamedTuple):
    """Two tables of the constructor's regressors, `width` apart in one variable."""

    name: str
    low: Table
    high: Table
    width: float
    level: Array | None  # the variable itself, if the effect is a derivative


class Choices(NamedTuple):
    at: str
    atexog: dict[Any, Any]
    dummy: bool
    counts: bool
    shares: Array  # of each row in an average
    exclusive: Sequence[Sequence[str]] = ()  # the dummies of each lag of an ordered outcome


def by_column(template: Table, used: list[Any] | None, choices: Choices) -> list[Contrast]:
    """Move each column on its own, or each of those that the model `used`."""
    if used is None:
        frame = pd.DataFrame(regressors.read("exog", template), columns=regressors.names(template))
    else:
        frame = pd.DataFrame(template)

    def table(changed: pd.DataFrame) -> Table:
        named = used is not None and isinstance(template, pd.DataFrame)
        return changed if named else tables.shaped_like(template, changed.to_numpy())

    return _contrasts(frame, list(frame) if used is None else used, {}, table, choices)


def by_variable(
    formula: Formula, sample: Sample, template: pd.DataFrame, choices: Choices
) -> list[Contrast]:
    """Move each variable, and with it every term that it enters; and then any `lags=`."""
    data = sample["exog"]
    names = [each for each in formula.regressor_columns if each not in formula.outcome_columns]
    categories = {name: found for name in names if (found := formula.categories(name))}
    names = [each for each in names if each in categories or data[each].dtype.kind in "biuf"]
    lags = template.iloc[:, len(formula.lagged) :].set_axis(data.index)

    def table(changed: pd.DataFrame) -> Table:
        return formula.design(sample.replacing("exog", changed[data.columns])).assign(
            **{str(x): changed[x] for x in lags}
        )

    found = _contrasts(pd.concat([data, lags], axis=1), [*names, *lags], categories, table, choices)
    return [*map(_without_rounding, found)]


def _without_rounding(contrast: Contrast) -> Contrast:
    """A term such as ``x.diff()`` does not move with x, though rounding says that it does."""
    low, high = contrast.low, contrast.high
    return contrast._replace(high=high.mask((high - low).abs() < _ROUNDING * low.abs().max(), low))


def entangled(formula: Formula) -> list[str]:
    """Name the variables whose effect is not that of one column of the design."""
    found = []
    for name in formula.regressor_columns:
        terms = formula.terms_of(name)
        codes, width = terms[0] if terms else ((), 0)
        plain = codes == (f"center({name})",) or all(map(formula_terms.bare_column, codes))
        alone = len(terms) == len(codes) == width == 1
        if name not in formula.outcome_columns and not (
            alone and (plain or formula.categories(name))
        ):
            found.append(name)
    return found


def _contrasts(
    data: pd.DataFrame,
    names: list[Any],
    categories: dict[Any, list[Any]],
    table: Any,
    choices: Choices,
) -> list[Contrast]:
    numeric = {x: data[x].to_numpy(float, na_value=np.nan) for x in names if x not in categories}
    numeric = {name: x for name, x in numeric.items() if np.nanmax(x) > np.nanmin(x)}
    held = data.copy()
    for name, values in numeric.items() if choices.at in CENTRES else ():
        known = ~np.isnan(values)
        held[name] = (
            CENTRES[choices.at](values[known], weights=choices.shares[known].sum(axis=1))
            + 0 * values
        )
    for key, value in choices.atexog.items():
        held[names[pick("regressor", key, names)]] = value

    def setting(name: Any, values: Any) -> Table:
        changed = held.copy()
        changed[name] = pd.Series(values, held.index).where(data[name].notna())
        return table(changed)

    found = []
    for name in names:
        if name in categories:
            base, *others = (setting(name, each) for each in categories[name])
            labels = [
                f"{name}[T.{x}]" if len(others) > 1 else str(name) for x in categories[name][1:]
            ]
            found += [
                Contrast(x, base, each, 1.0, None) for x, each in zip(labels, others, strict=True)
            ]
        elif name in numeric and (rivals := [x for x in choices.exclusive if name in x]):
            none = held.assign(**{x: 0.0 * data[x] for x in rivals[0]})
            one = none.assign(**{name: 1.0 + none[name]})
            found.append(Contrast(str(name), table(none), table(one), 1.0, None))
        elif name in numeric:
            known = numeric[name][~np.isnan(numeric[name])]
            level = held[name].to_numpy(float, na_value=np.nan)
            binary = np.isin(known, (0, 1)).all()
            if binary and choices.dummy:
                found.append(Contrast(str(name), setting(name, 0.0), setting(name, 1.0), 1.0, None))
                continue
            counted = choices.counts and not binary and ((known >= 0) & (known % 1 == 0)).all()
            step = 1.0 if counted else 1e-5 * _spread(known)
            ends = setting(name, level - step), setting(name, level + step)
            found.append(Contrast(str(name), *ends, 2 * step, None if counted else level))
    if not found:
        raise DataError(
            "Every regressor is constant, so there are no marginal effects. For a formula's "
            'lags of the outcome, pass by="column".'
        )
    return found


def _spread(values: Array) -> float:
    """Return a scale that neither an outlier nor a distant origin inflates."""
    gaps = np.abs(values - np.median(values))
    return float(np.median(gaps[gaps > 0]))
