"""The default prior of regression coefficients, which ignores a regressor's origin and unit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ssprobit.data import averages, regressors
from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array

INTERCEPT_VARIANCE, SLOPE_VARIANCE = 3.0, 6.25
_IQR_OF_NORMAL = 1.349
_DUMMY_DIGITS = 9  # of their weights, so that a dummy outside the full set gets exactly zero
_QUARTILES = np.linspace(0, 1, 5)
_COLLINEAR, _REDUNDANT = 0.1, 1e-11  # eigenvalues of the regressors' correlations


class Scaling(NamedTuple):
    """What a model's first sample says about its regressors."""

    centre: Array  # zero unless something absorbs it
    constant: Array  # the weights on the columns that give 1 in every row, or zeros
    cov: Array  # the prior of the centred regressors' coefficients
    unit: Array  # the coefficient that gives its term a mean square of 1
    robust_unit: Array  # the one that moves a typical row's signal by about 1

    @property
    def prior_cov(self) -> Array:
        """The prior of the raw regressors' coefficients."""
        return uncentred(self.cov, self.constant, self.centre)

    def beside(self, cov: Array, level: Array) -> "Scaling":
        """Put other states first, whose prior is `cov`. `level` marks any that takes the centre."""
        centre, constant = np.r_[0 * level, self.centre], np.r_[level, self.constant]
        return self._replace(centre=centre, constant=constant, cov=linalg.block_diag(cov, self.cov))

    def slopes_part(self, which: Array) -> Array:
        """Return the part of `prior_cov` that comes from the slopes among the marked ones."""
        kept = which & (self.constant == 0)
        return uncentred(self.cov * np.outer(kept, kept), self.constant, self.centre)


def uncentred(cov: Array, constant: Array, centre: Array) -> Array:
    """Map the covariance of coefficients on centred regressors back to the raw ones."""
    mapping = np.eye(len(cov)) - np.outer(constant, centre)
    raw = mapping @ cov @ mapping.T
    return (raw + raw.T) / 2


def scaling(values: Array, beside_level: bool = False, groups: Sequence[Array] = ()) -> Scaling:
    """Standardise the columns. A level outside them can absorb their centres, as a constant can.

    The slopes in each of the `groups` of columns get one prior.
    """
    k, columns = values.shape[1], [each[~np.isnan(each)] for each in values.T]
    median, scale = np.reshape([_centre_and_scale(each) for each in columns], (k, 2)).T
    fixed = np.array([not len(each) or each.min() == each.max() for each in columns], dtype=bool)
    constant = np.zeros(k) if beside_level else _constant(values, fixed)
    slopes = ~fixed & (constant == 0)
    alone = slopes.copy()
    for group in groups:
        members = [j for j in group if slopes[j] or not columns[j].any()]  # or it is yet to be seen
        if slopes[members].any():
            scale[members] = np.median(scale[members][slopes[members]])
            slopes[members], alone[members] = True, False
    centre = np.where(slopes & (beside_level or constant.any()), median, 0.0)
    cov = np.diag(np.where(slopes, SLOPE_VARIANCE, INTERCEPT_VARIANCE) / scale**2)
    if np.count_nonzero(constant) > 1:
        # A full set of dummies shares a level, and any two differ as a dummy's slope lets them.
        dummies = np.flatnonzero(constant)
        cov[dummies, dummies] = SLOPE_VARIANCE / 2
        cov += INTERCEPT_VARIANCE * np.outer(constant, constant)
    cov[np.ix_(alone, alone)] += SLOPE_VARIANCE * _widening(values[:, alone])
    typical = np.hypot(median * ~(fixed | beside_level), scale)
    return Scaling(centre, constant, cov, regressors.mean_squares(values) ** -0.5, 1 / typical)


def of_games(exog: Array) -> Array:
    """Return a covariance of the coefficients that neither units nor swapping sides change.

    It is proportional to the inverse of the regressors' mean products.
    """
    products = np.nan_to_num(exog).T @ np.nan_to_num(exog) / len(exog)
    unit_free, scale = covariance.correlation(products + np.diag(1.0 * ~products.any(axis=0)))
    values, vectors = np.linalg.eigh(unit_free)
    inverse = vectors / np.where(values > 1e-12, values, 1.0) @ vectors.T
    return INTERCEPT_VARIANCE * (inverse + inverse.T) / 2 / np.outer(scale, scale)


def _centre_and_scale(column: Array) -> tuple[float, float]:
    if not len(column):
        return 0.0, 1.0
    lowest, lower, median, upper, highest = _quantiles(column, _QUARTILES)
    if lowest == highest:
        return median, abs(median) or 1.0
    inner, middle = column[(column > lowest) & (column < highest)], (lowest + highest) / 2
    if not len(inner):
        return median, highest - lowest
    if (np.abs(inner - middle) <= 1e-9 * np.abs(inner)).all():
        return middle, highest - middle  # such as -1, 0 and 1, whichever side is listed first
    # Where most values are tied the quartiles close up, and an outlier inflates the deviation.
    untied = _quantiles(np.abs(column - median)[column != median], 0.5)
    if upper == lower:  # a few rows differ from the rest, as those of a dummy do
        return median, untied
    return median, max((upper - lower) / _IQR_OF_NORMAL, min(column.std(), untied) / 2)


def _quantiles(values: Array, levels: Any) -> Any:
    """Like `np.quantile`, whose overhead a backtest would pay at every origin."""
    return np.interp(levels * (len(values) - 1), np.arange(len(values)), np.sort(values))


def _constant(values: Array, is_fixed: Array) -> Array:
    """Return weights that make a constant of one column, or of a full set of dummies.

    Other columns that add up to one, as shares do, keep the priors of slopes.
    """
    weights = np.zeros(values.shape[1])
    weights[is_fixed] = regressors.constant_weights(values[:, is_fixed])
    if not weights.any():
        is_dummy = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0) & ~is_fixed
        weights[is_dummy] = regressors.constant_weights(values[:, is_dummy]).round(_DUMMY_DIGITS)
    return weights


def _widening(values: Array) -> Array:
    """Return the coefficients' extra variance along combinations of columns that nearly cancel.

    A year and its square differ in little, so that an ordinary curve needs huge coefficients.
    """
    if values.shape[1] < 2:
        return np.zeros((values.shape[1],) * 2)
    centred = averages.centred(values)
    correlation, sd = covariance.correlation(centred.T @ centred / len(values))
    shares, vectors = np.linalg.eigh(correlation)
    near = (shares < _COLLINEAR) & (shares > _REDUNDANT)
    factor = np.minimum((_COLLINEAR / shares[near]) ** 2, 1 / shares[near])
    directions = vectors[:, near] / sd[:, None]
    return (directions * (factor - 1)) @ directions.T
