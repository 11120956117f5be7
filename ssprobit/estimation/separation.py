"""Whether some coefficients have no maximum: they can grow for ever and fit no outcome worse.

Each row of a table here says that its product with the coefficients had better be positive.
"""

import numpy as np
from scipy import linalg, special

from ssprobit.runtime.types import Array

# Each of Newton's steps adds about 1 to the separated rows' log odds, which rounding then blurs.
_STEPS = 20
_SURELY_POSITIVE = 0.5  # the most of a weight that a step may take away. Separation takes all.
_NEGLIGIBLE = 1e-3  # of a direction's largest entry


def culprits(table: Array, is_constant: Array) -> Array:
    """Mark as few columns as can be found whose removal leaves the rest with a maximum.

    The columns must be independent, and of like size. A constant is blamed last.
    """
    blamed = np.zeros(table.shape[1], dtype=bool)
    while (involved := _involved(table, ~blamed)).any():
        slopes, each = involved & ~is_constant, np.eye(len(blamed), dtype=bool)
        constants = is_constant & ~blamed
        if (by_constants := _involved(table, constants)).any():
            blamed |= by_constants
            continue
        alone = [j for j in np.flatnonzero(slopes) if _involved(table, constants | each[j]).any()]
        blamed |= each[alone].any(axis=0) if alone else slopes if slopes.any() else involved
    return blamed


def _involved(table: Array, columns: Array) -> Array:
    """Mark, among some columns, those of a direction that separates the rows, if there is one.

    There is none if positive weights make the rows add up to zero (Stiemke's lemma). Each step of a
    logit's fit proposes such weights.
    """
    involved = np.zeros(len(columns), dtype=bool)
    if not columns.any():
        return involved
    rows, triangle = linalg.qr(table[:, columns], mode="economic", overwrite_a=True)
    log_odds = np.zeros(len(rows))
    for _ in range(_STEPS):
        miss = special.expit(-log_odds)
        curvature = (rows.T * (miss * (1 - miss))) @ rows
        step = np.linalg.lstsq(curvature, miss @ rows, rcond=1e-15)[0]
        rise = rows @ step
        if (rise * (1 - miss) < _SURELY_POSITIVE).all():
            return involved
        log_odds += rise
    direction = np.abs(linalg.solve_triangular(triangle, step))
    involved[columns] = direction > _NEGLIGIBLE * direction.max()
    return involved
