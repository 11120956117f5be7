"""State explicitly the default priors that models had up to format 3.

Models belong to a higher layer, so they are known here by their public names alone.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ssprobit.formats.codecs import Stored

# Static slopes' priors widen by at most a sixth of the span times a shock's variance.
NO_SPAN = 1e-30
_SLOPE_PRIOR_RATIO = 20.0  # a measured series' present prior mean of sd(trend), over the old one
_REGRESSIONS = {"DynamicProbit", "OrderedDynamicProbit", "MultivariateDynamicProbit"}


def keep_in_model(state: Stored, cls: type) -> None:
    """Add to a model's state the arguments and edits that give it its old priors."""
    ancestors = {each.__name__ for each in cls.__mro__ if vars(each).get("_IS_BUILT_IN")}
    settings = state["blueprint"]["settings"]
    if "UnobservedComponentsProbit" in ancestors:
        settings["span"] = NO_SPAN
        if "scales" in settings:  # which only a continuous or censored series has
            _keep_narrow_slope(state, _as_constructed(state, cls))
    elif ancestors & _REGRESSIONS and "initialization" not in state["edits"]:
        _keep_fixed_start(state, _as_constructed(state, cls))


def keep_in_results(state: Stored) -> None:
    """Give the results' model their own first state, where it would now have another.

    An autoregression of order 2 or more started from a law that no present model has.
    """
    estimates, dynamics = state["estimates"], state["system"]["dynamics"]
    if not any(name.startswith("ar.") for name in estimates["names"]):
        return
    model, cov = copy.copy(state["model"]), dynamics["initial_cov"]
    present = model._system_at(estimates["params"]).dynamics.initial_cov
    if present.shape == cov.shape and not np.allclose(present, cov, rtol=1e-9, atol=0):
        model.initialize_known(dynamics["initial_mean"], cov)
        state["model"] = model


def _as_constructed(state: Stored, cls: type) -> Any:
    """Return the model with the present defaults, before any update."""
    model: Any = object.__new__(cls)
    model.__setstate__({**state, "params": None})
    return model


def _keep_narrow_slope(state: Stored, model: Any) -> None:
    """A measured series' slope had the prior of a binary one's."""
    if (prior := model._default_priors().get("sigma2.trend")) is not None:
        law = prior.distribution
        old = replace(prior, distribution=law.dist(scale=law.mean() / _SLOPE_PRIOR_RATIO))
        attributes = state["edits"]["attributes"]
        attributes["_priors"] = {"sigma2.trend": old, **attributes.get("_priors", {})}


def _keep_fixed_start(state: Stored, model: Any) -> None:
    """AR(1) coefficients started from the default prior, and not from their stationary law."""
    settings, start = model._settings, model.ssm.initialization
    is_default = hasattr(start, "presample") and not (settings.has_prior or settings.stationary)
    if settings.dynamics != "ar1" or not is_default:
        return
    mean, cov = start.presample
    if model._IS_BUILT_IN and start.lead == 1:
        # The variances then stay the default ones, which follow the parameters.
        state["blueprint"]["arguments"]["prior_mean"] = mean if mean.any() else 0.0
    else:
        presample = [mean.tolist(), cov.tolist()]
        state["edits"]["initialization"] = {"presample": presample, "lead": start.lead}
