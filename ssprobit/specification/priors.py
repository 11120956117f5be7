"""Priors of the parameters: scipy.stats distributions, on a parameter or on its root.

A saved model with priors of its own names this module, so it cannot move.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import listed, suggestion
from ssprobit.runtime.types import Array

_HUGE = 1e70


@dataclass(frozen=True, repr=False)
class Prior:
    distribution: Any
    on_root: bool = False
    per_step: bool = False  # whether it is over the typical step of time, and not a unit

    @property
    def law(self) -> Any:
        """The distribution, under the names that frozen ones give their methods."""
        given = self.distribution
        if not _is_newer(given):
            return given
        return SimpleNamespace(ppf=given.icdf, isf=given.iccdf, cdf=given.cdf, logpdf=given.logpdf)

    def __repr__(self) -> str:
        frozen = self.distribution
        if _is_newer(frozen):
            return "sd ~ " * self.on_root + str(frozen)
        shown = [
            *(f"{x:.3g}" for x in frozen.args),
            *(f"{k}={x:.3g}" for k, x in frozen.kwds.items()),
        ]
        law = f"{frozen.dist.name}({', '.join(shown)})"
        return "sd ~ " * self.on_root + law + " a step" * self.per_step

    def value(self, score: Array) -> Array:
        """Return the parameter at the quantile that a standard normal `score` has."""
        tail, upper = special.ndtr(-np.abs(score)), score > 0
        values = np.empty(tail.shape)
        for which, quantile in ((upper, self.law.isf), (~upper, self.law.ppf)):
            if which.any():
                values[which] = quantile(tail[which])
        values = np.clip(values, -_HUGE, _HUGE)  # the tail of a vague prior is no invalid value
        return values**2 if self.on_root else values

    def score(self, value: float) -> float:
        """Undo `value`."""
        return float(special.ndtri(self.law.cdf(self.own_scale(value))))

    def log_density(self, value: float) -> float:
        """On the distribution's own scale. On a variance's, most would be infinite at zero."""
        return float(self.law.logpdf(self.own_scale(value)))

    def own_scale(self, value: Any) -> Any:
        return np.sqrt(value) if self.on_root else value

    def stored(self) -> tuple[Any, ...]:
        """Return plain values if the distribution is one of SciPy's, and else itself."""
        from scipy import stats

        frozen = self.distribution
        known = not _is_newer(frozen) and type(getattr(stats, str(frozen.dist.name), None)) is type(
            frozen.dist
        )
        plain = (frozen.dist.name, frozen.args, frozen.kwds) if known else frozen
        return plain, self.on_root, self.per_step

    @classmethod
    def restored(cls, distribution: Any, on_root: bool, per_step: bool) -> "Prior":
        if isinstance(distribution, tuple):
            distribution = named(distribution[0], *distribution[1], **distribution[2]).distribution
        return cls(distribution, on_root, per_step)


def _is_newer(distribution: Any) -> bool:
    """Whether a distribution is like `stats.Normal`, or comes from `stats.make_distribution`."""
    return hasattr(distribution, "iccdf") and not isinstance(distribution, type)


def sd_prior(distribution: Any) -> Prior:
    """Put a prior on the square root of a parameter that is a variance.

    Parameters
    ----------
    distribution : continuous scipy.stats distribution
        The prior of the standard deviation, such as ``stats.expon(scale=0.3)``.

    Returns
    -------
    Prior
        For the `priors` of `fit_bayes` or `fit`.
    """
    return Prior(distribution, on_root=True)


def named(name: str, *args: float, **kwargs: float) -> Prior:
    """Return a scipy.stats distribution, whose import is slow enough to put off."""
    from scipy import stats

    return Prior(getattr(stats, name)(*args, **kwargs))


def drift(mean_sd: float) -> Prior:
    """An exponential standard deviation: it allows zero, and shrinks towards it."""
    return sd_prior(named("expon", scale=float(mean_sd)).distribution)


def persistence(positive: bool = False) -> Prior:
    return named("beta", 2.0, 1.0) if positive else named("beta", 2.0, 1.0, loc=-1.0, scale=2.0)


def normal(sd: float, mean: float = 0.0) -> Prior:
    return named("norm", float(mean), float(sd))


def resolve(
    names: Sequence[str], fixed: Sequence[str], declared: Mapping[str, Any], given: Any
) -> dict[str, Prior]:
    """Return the prior of each free parameter: the one given, or else the model's own."""
    if not isinstance(given, Mapping):
        raise TypeError(f"priors must map names to distributions, and is a {type(given).__name__}.")
    every = {**declared, **given}
    for name in (name for name in every if name not in names):
        raise SpecificationError(
            f"There is a prior for {name!r}, which is no parameter.{suggestion(name, names)} The "
            f"parameters are {listed(names)}."
        )
    if held := [name for name in given if name in fixed]:
        raise SpecificationError(
            f"{listed(held)} is fixed, so it takes no prior. Drop one of the two."
        )
    if missing := [name for name in names if name not in every and name not in fixed]:
        raise SpecificationError(
            f"There is no prior for {listed(missing)}. Pass priors= with a frozen scipy.stats "
            "distribution for each, or declare `priors` on the class."
        )
    return {name: _checked(name, every[name]) for name in names if name not in fixed}


def _checked(name: str, given: Any) -> Prior:
    from scipy import stats

    prior = given if isinstance(given, Prior) else Prior(given)
    frozen = prior.distribution
    is_frozen = isinstance(getattr(frozen, "dist", None), stats.rv_continuous)
    is_discrete = any("Discrete" in each.__name__ for each in type(frozen).__mro__)
    if not (is_frozen or (_is_newer(frozen) and not is_discrete)) or not (
        np.shape(median := frozen.median()) == () and np.isfinite(median)
    ):
        raise SpecificationError(
            f"The prior of {name!r} must be one continuous scipy.stats distribution with "
            "valid arguments, such as stats.norm(0, 1) or sd_prior(stats.expon(scale=0.3))."
        )
    if prior.on_root:
        require_positive(name, prior)
    return prior


def require_positive(name: str, prior: Prior) -> None:
    if prior.distribution.support()[0] < 0:
        raise SpecificationError(
            f"The prior of {name!r}, {prior}, allows negative values, which a variance or its "
            "root cannot take. Use one such as sd_prior(stats.halfnorm(scale=0.3))."
        )
