"""Priors so wide that the smoother's N would lose the digits that it needs.

N loses about ε f² of a posterior variance, where f is the prior's. So the chain starts from a
tempered prior, and carries a static copy of each wide direction of the first state. The copies are
observed last, with the negative precision that gives the prior its width back.
"""

from typing import NamedTuple

import numpy as np

from ssprobit.core.dynamics import Dynamics
from ssprobit.inference.gaussian.chain import Chain, Sites, as_rows, as_stack, constant
from ssprobit.runtime import covariance, stacks
from ssprobit.runtime.types import Array

_WIDE, _TEMPERED = 2e4, 1e3  # the variance that a direction gives a typical signal
_LEAST_SHARE = 1e-9  # the release of a direction that the data leave open loses ε over this
_MOST_LEARNT = 1e8  # a prior's variance over the posterior's, which then keeps about four digits
UNTEMPERED = np.ones(0)  # stands for shares that are all 1


def is_narrow(chain: Chain, squared_loading: float) -> bool:
    return squared_loading * chain.cov.trace() < _WIDE


def shrinkage(chain: Chain, largest_loading: float) -> Array:
    """Return the share of its variance that each column of the prior's root is to start with."""
    if is_narrow(chain, largest_loading**2):
        return UNTEMPERED
    root = covariance.root(chain.cov)
    seen = np.unique(chain.line) if len(chain.line) else slice(None)  # other rows may hold codes
    if chain.columns is not None:  # a sparse design would be large to spell out
        squares, states = (
            np.nan_to_num(chain.design[seen].ravel()) ** 2,
            chain.columns[seen].ravel(),
        )
        total, count = (np.bincount(states, x, len(root)) for x in (squares, squares > 0))
        reach = total / np.maximum(count, 1) @ root**2
    else:
        squares = (chain.design[seen] @ root) ** 2
        reach = squares.sum(axis=0) / np.maximum(np.count_nonzero(squares, axis=0), 1)
        later = min(largest_loading, 1.0) ** 2 * (root**2).sum(axis=0)  # as a slope is seen
        reach = np.where(reach > 0, reach, later)
    return np.where(reach < _WIDE, 1.0, _TEMPERED / np.maximum(reach, _WIDE))


def beside_shocks(chain: Chain) -> Array:
    """Like `shrinkage`, for a prior that is wide beside the noise and one step's shocks."""
    if chain.columns is not None or not len(chain.design):
        return UNTEMPERED
    design, noise = np.nan_to_num(chain.design), stacks.dense(as_stack(chain.noise)).mean(axis=0)
    blunt = design / np.sqrt(1 + np.maximum((design @ noise * design).sum(axis=1), 0.0))[:, None]
    shares = shrinkage(chain._replace(design=blunt), np.abs(blunt).max())
    return np.maximum(shares, _LEAST_SHARE)


class CloselyKnown(NamedTuple):
    """Static states whose variance the first stages would lose, as a trend's fixed slope does.

    It is the same at every stage, so it is taken from the last, where no N is needed.
    """

    states: Array
    cov: Array

    @classmethod
    def of(cls, dynamics: Dynamics, last_cov: Array) -> "CloselyKnown":
        is_close = dynamics.initial_cov.diagonal() > _MOST_LEARNT * last_cov.diagonal()
        states = np.flatnonzero(is_close & dynamics.static_states)
        return cls(states, last_cov[np.ix_(states, states)])

    def beside(self, weights: Array) -> Array:
        """Return some combinations of the states, followed by these states."""
        return np.vstack([weights, np.eye(weights.shape[1])[self.states]])

    def mended(self, weights: Array, covs: Array) -> Array:
        """Return the covariances of the combinations, from those of `beside`."""
        if not len(self.states):
            return covs
        k, loadings = len(weights), weights[:, self.states]
        return covs[..., :k, :k] - loadings @ (covs[..., k:, k:] - self.cov) @ loadings.T


def tempered(chain: Chain, shares: Array) -> Chain:
    if not len(shares) or not len(wide := np.flatnonzero(shares < 1)):
        return chain
    p, extra = len(shares), len(wide)
    root = np.vstack([covariance.root(chain.cov) * np.sqrt(shares), np.eye(p)[wide]])
    lines, columns = len(chain.design), chain.columns
    if columns is not None:
        design = np.vstack([chain.design, np.eye(1, columns.shape[1]).repeat(extra, axis=0)])
        copies = np.tile(p + np.arange(extra)[:, None], columns.shape[1])
        columns = constant(np.vstack([columns, copies]), np.uint32)
    else:
        design = np.vstack(
            [np.pad(chain.design, ((0, 0), (0, extra))), np.eye(extra, p + extra, p)]
        )
    transition, reverse, noise = (
        as_rows(stacks.block_diagonal(as_stack(rows), np.full((1, extra), value)))
        for rows, value in ((chain.transition, 1.0), (chain.reverse, 1.0), (chain.noise, 0.0))
    )
    return chain._replace(
        design=constant(design),
        line=constant(np.r_[chain.line, lines + np.arange(extra)], np.uint32),
        offset=constant(np.pad(chain.offset, (0, extra))),
        columns=columns,
        first=constant(np.r_[chain.first[:-1], chain.first[-1] + extra], np.int64),
        transition=transition,
        reverse=reverse,
        drift=constant(np.pad(chain.drift, ((0, 0), (0, extra)))),
        noise=noise,
        mean=constant(np.pad(chain.mean, (0, extra))),
        cov=constant(root @ root.T),
    )


def with_release(sites: Sites, shares: Array) -> Sites:
    """Return a copy of the sites, followed by those of the tempered chain's last stage."""
    if not len(shares):
        return Sites(sites.precision.copy(), sites.shift.copy())
    release = shares[shares < 1] - 1
    return Sites(
        np.concatenate([sites.precision, release]), np.concatenate([sites.shift, 0 * release])
    )


def log_constant(shares: Array) -> float:
    """Return what the prior's density has beside the tempered one and those sites."""
    return 0.5 * float(np.log(shares).sum()) if len(shares) else 0.0
