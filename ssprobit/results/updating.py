"""Results on another model, with the same choices."""

from contextlib import suppress
from typing import Any

from ssprobit.estimation.estimates import Estimates
from ssprobit.inference import smoothers
from ssprobit.results.inference import Inference
from ssprobit.runtime.differences import INVALID
from ssprobit.specification.priors import Prior


def longer_model(inference: Inference, given: dict[str, Any]) -> Any:
    """Return the model of the whole history and a user's new rows."""
    specification, params = inference.specification, inference.estimates.params
    return specification.model_through(
        specification.observe(inference.history, params, given), params
    )


def check_prior(inference: Inference, model: Any, refit: bool) -> None:
    """Warn if the prior misses another sample, before new estimates can hide that in a variance."""
    if refit or inference.posterior is not None:
        with suppress(*INVALID):
            smoothers.check_prior(model._specification().own().system(inference.estimates.params))


def transferred(
    inference: Inference,
    model: Any,
    refit: bool,
    fit_kwargs: dict[str, Any] | None,
    copy_initialization: bool,
) -> Any:
    """Return that model's results, at these parameters or estimated as they were."""
    old, dynamics, posterior = inference.estimates, inference.system.dynamics, inference.posterior
    fixed = {name: old.params[old.names.index(name)] for name in old.fixed}
    if copy_initialization:
        if posterior is not None:
            raise ValueError("copy_initialization needs one value of the parameters. Leave it out.")
        model.initialize_known(dynamics.initial_mean.copy(), dynamics.initial_cov.copy())
    if posterior is not None:  # which is sampled again, with or without `refit`
        settings = {"priors": restored_priors(posterior.priors), **posterior.options}
        with model.fix_params(fixed):
            results = model.fit_bayes(**{**settings, **(fit_kwargs or {})})
    elif refit:
        results = model.fit_constrained(fixed, **_settings(old, fit_kwargs or {}))
    elif fit_kwargs:
        raise ValueError("fit_kwargs has no effect without refit=True.")
    else:
        results = model._results(inference.errors.lent())
    methods = {"smoother": inference.smoother, "smoothed": None, "filter": inference.filter}
    return results._with(results._inference.changed(**methods))


def restored_priors(stored: dict[str, Any]) -> dict[str, Prior]:
    return {name: Prior.restored(*each) for name, each in stored.items()}


def _settings(old: Estimates, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a fit like that which gave some estimates."""
    settings = {"likelihood": old.likelihood, "cov_type": old.cov_type, **given}
    if settings["cov_type"] == old.cov_type == "HAC":
        settings.setdefault("cov_kwds", old.cov_kwds)
    if old.priors:
        settings.setdefault("priors", restored_priors(old.priors))
    if settings["likelihood"] == old.likelihood == "ep":
        settings.setdefault("correction", old.options["correction"])
    if settings["likelihood"] == old.likelihood == "simulated":
        settings = {"nsim": old.options["nsim"], "rng": old.options["rng"], **settings}
    if not (old.boundary or old.flat):  # an edge is a poor place to start from
        settings.setdefault("start_params", old.params)
    return settings
