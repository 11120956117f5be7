"""A `System` in the form that kernels take: scalar observations with independent unit noise."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ssprobit.runtime import covariance
from ssprobit.runtime.types import Array
from ssprobit.system import System, row

# The independent noise takes nearly all that it can, which keeps importance weights even.
# Stopping short keeps the rest positive definite, so that its root is smooth in the parameters.
_INDEPENDENT_SHARE = 0.95
_SAME_BASIS = np.empty((0, 0))
_ILL_CONDITIONED = 1e-4


class ScalarForm(NamedTuple):
    """The model y = 1[f + N(0, 1) > 0], with signal f = offset + design θ.

    Each series is divided by `scale`. The correlated part of the observation noise forms extra
    states, which follow the system's own.
    """

    sign: Array  # (n, m)
    scale: Array  # (n or 1, m)
    design: Array  # (n or 1, m, p)
    offset: Array  # (n or 1, m)
    transition: Array  # (n or 1, p, p)
    reverse: Array  # the transposed transition
    drift: Array  # (n or 1, p)
    shocks: Array  # (n or 1, r, p): how each standard normal shock moves the state
    noise: Array  # (n or 1, p, p): the covariance of the shocks' sum
    mean: Array  # of the first state
    cov: Array
    basis: Array  # the system's states are basis @ θ; empty for the identity
    moves: bool  # False if the transition is always the identity
    mixes: bool  # False if it is always diagonal
    width: Array | None  # (n, m): for ordered outcomes, sign (f + N(0, 1)) lies below it


class Sites(NamedTuple):
    """Gaussian factors exp(shift x - precision x² / 2), one for each observation.

    x is the form's signal unless stated. Natural parameters allow a precision of zero.
    """

    precision: Array
    shift: Array


def as_scalar_form(system: System, rebase: bool = True) -> ScalarForm:
    """Return the kernels' form of `system`, with its states in another basis if that helps."""
    design, offset = _known(system.design), _known(system.obs_intercept)
    transition, drift = system.transition, system.state_intercept
    loading = covariance.root(system.state_cov)
    loading = loading if covariance.is_identity(system.selection) else system.selection @ loading
    mean, cov = system.initial_mean, system.initial_cov
    variance = covariance.diagonal(system.obs_cov)

    basis = _better_basis(cov) if rebase else _SAME_BASIS
    if len(basis):
        inverse = linalg.solve_triangular(basis, np.eye(len(basis)), lower=True)
        identity = np.eye(len(basis))
        design, transition = design @ basis, identity + inverse @ (transition - identity) @ basis
        drift, loading, mean, cov = drift @ inverse.T, inverse @ loading, inverse @ mean, identity

    if not covariance.is_diagonal(system.obs_cov):
        linked, variance, shared = _split_noise(system.obs_cov)
        extra = len(linked)
        picks = np.eye(system.k_endog)[:, linked]
        design = np.concatenate([design, np.broadcast_to(picks, (len(design), *picks.shape))], 2)
        transition = _block_diagonal(transition, np.zeros((1, extra, extra)))
        drift = np.concatenate([drift, np.zeros((len(drift), extra))], axis=1)
        # Slice t makes the noise of row t + 1. The last slice leads nowhere.
        loading = _block_diagonal(loading, covariance.root(np.roll(shared, -1, axis=0)))
        mean = np.concatenate([mean, np.zeros(extra)])
        cov = _block_diagonal(cov[None], shared[:1])[0]

    scale = np.sqrt(variance)
    if np.count_nonzero(scale != 1):
        design, offset = design / scale[:, :, None], offset / scale
    apart, mixes = covariance.is_diagonal(loading), not covariance.is_diagonal(transition)
    apart = apart and loading.shape[1] == loading.shape[2]
    shocks = loading if apart else covariance.transposed(loading)
    return ScalarForm(
        sign=_frozen(system.sign),
        scale=_frozen(scale),
        design=_frozen(design),
        offset=_frozen(offset),
        transition=_frozen(transition),
        reverse=_frozen(covariance.transposed(transition) if mixes else transition),
        drift=_frozen(drift),
        shocks=_frozen(shocks),
        noise=_frozen(loading**2 if apart else loading @ shocks),
        mean=_frozen(mean),
        cov=_frozen(cov),
        basis=_frozen(basis),
        moves=mixes or bool(np.count_nonzero(covariance.diagonal(transition) != 1)),
        mixes=mixes,
        width=None if system.width is None else _frozen(system.width / scale),
    )


def own_means(form: ScalarForm, values: Array, p: int) -> Array:
    """Return the system's own p states, from the form's on the last axis."""
    return values[..., :p] @ form.basis.T if len(form.basis) else values[..., :p]


def own_moments(form: ScalarForm, mean: Array, cov: Array, p: int) -> tuple[Array, Array]:
    """Like `own_means`, for means and covariances."""
    cov = form.basis @ cov[..., :p, :p] @ form.basis.T if len(form.basis) else cov[..., :p, :p]
    return np.ascontiguousarray(own_means(form, mean, p)), np.ascontiguousarray(cov)


def widen(form: ScalarForm, t: int, mean: Array, cov: Array) -> tuple[Array, Array]:
    """Append the extra states to a prediction of row t's own states. `mean` may be a batch."""
    own = len(mean)
    if len(form.basis):
        inverse = linalg.solve_triangular(form.basis, np.eye(own), lower=True)
        mean, cov = inverse @ mean, inverse @ cov @ inverse.T
    wide_mean = np.zeros((len(form.mean), *mean.shape[1:]))
    wide_cov = np.array(row(form.noise, t - 1) if t else form.cov)
    wide_mean[:own], wide_cov[:own, :own] = mean, cov
    return wide_mean, wide_cov


def no_sites(form: ScalarForm) -> Sites:
    """Return sites that say nothing."""
    return Sites(np.zeros(form.sign.shape), np.zeros(form.sign.shape))


def latent_observed(form: ScalarForm, latent: Array | float = 0.0) -> Sites:
    """Return the sites that observing the rescaled latent variable would give."""
    precision = (form.sign != 0).astype(float)
    return Sites(precision, precision * latent)


def to_latent(form: ScalarForm, sites: Sites) -> Sites:
    """Move sites to the unscaled latent z, where they hold however the noise is split."""
    inflation = 1 / (np.maximum(1 - sites.precision, 1e-15) * form.scale)
    return Sites(sites.precision * inflation / form.scale, sites.shift * inflation)


def from_latent(form: ScalarForm, sites: Sites) -> Sites:
    """Undo `to_latent`."""
    precision = sites.precision * form.scale**2
    return Sites(precision / (1 + precision), sites.shift * form.scale / (1 + precision))


def _better_basis(cov: Array) -> Array:
    """Return the first state's Cholesky factor, if its coordinates nearly determine one another.

    An uncentred regressor does that, and joining a belief to a message would lose every digit.
    """
    if covariance.is_diagonal(cov):
        return _SAME_BASIS
    factor, info = lapack.dpotrf(cov, lower=True)
    least = (factor.diagonal() ** 2 / cov.diagonal()).min() if not info else 0.0
    return factor if 1e-14 < least < _ILL_CONDITIONED else _SAME_BASIS


def _split_noise(obs_cov: Array) -> tuple[Array, Array, Array]:
    """Return the correlated series, the independent variances and the remaining covariance."""
    linked = np.flatnonzero(np.count_nonzero(obs_cov.any(axis=0), axis=1) > 1)
    block = obs_cov[:, linked[:, None], linked]
    smallest = np.linalg.eigvalsh(covariance.correlation(block)[0])[:, :1]
    variance = covariance.diagonal(obs_cov).copy()
    variance[:, linked] *= _INDEPENDENT_SHARE * smallest
    return linked, variance, block - variance[:, linked, None] * np.eye(len(linked))


def _block_diagonal(upper: Array, lower: Array) -> Array:
    _, rows, columns = upper.shape
    out = np.zeros((max(len(upper), len(lower)), rows + lower.shape[1], columns + lower.shape[2]))
    out[:, :rows, :columns] = upper
    out[:, rows:, columns:] = lower
    return out


def _known(matrix: Array) -> Array:
    return np.nan_to_num(matrix) if np.count_nonzero(np.isnan(matrix)) else matrix


def _frozen(array: Array) -> Array:
    """Give every form the same array types, so that each kernel compiles once."""
    array = np.ascontiguousarray(array).view()
    array.flags.writeable = False
    return array
