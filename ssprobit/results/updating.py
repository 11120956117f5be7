"""Results on more data, or on other data."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ssprobit.data.types import Data
from ssprobit.estimation.priors import Prior
from ssprobit.inference import filters
from ssprobit.results.rolling import Rolling
from ssprobit.runtime.options import stated

if TYPE_CHECKING:
    from ssprobit.models.base.mlemodel import ProbitMLEModel

Results = TypeVar("Results", bound="Updating")


class Updating(Rolling):
    def append(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on the sample followed by new rows, with the same smoother and filter.

        Parameters
        ----------
        endog, exog : array_like
            The new rows. Their labels must continue the sample's.
        refit : bool
            Whether to estimate the parameters again, starting from the present ones.
        fit_kwargs : dict, optional
            Arguments of that fit.
        copy_initialization : bool
            Whether to fix the first state's distribution at these results' own. By default it
            keeps its form, and follows the parameters or other matrices if they change.
        time, trials, offset, **kwargs
            See `get_prediction`.

        Returns
        -------
        ProbitResults
        """
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        history = self._source.observe(
            self._history, {"endog": endog, "exog": exog, **kwargs}
        ).whole
        return self._transferred(
            self._source.model_on(history), refit, fit_kwargs, copy_initialization
        )

    def extend(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on new rows alone, by continuing the filter from where it stopped.

        A step costs the same however long the history, unless the filter is "exact", or the model
        is a subclass that has `time` or counts rows, as for a time trend. Smoothed states, if they
        are asked for, use the earlier rows too.

        Parameters
        ----------
        endog, exog, time, trials, offset, **kwargs
            See `append`.

        Returns
        -------
        ProbitResults
        """
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        return self._extended({"endog": endog, "exog": exog, **kwargs})

    def _extended(self: Results, given: dict[str, Any]) -> Results:
        """Take new rows at the same parameters, or the same draws of them."""
        history, filtered = self._source.observe(self._history, given), None
        if self._posterior is None and filters.can_resume(
            end := self._filtered.end, history.system
        ):
            filtered = filters.run(self._filter, history.system, end)
        return type(self)(
            self._source,
            history,
            replace(self._estimates, borrowed=True),
            smoother=self._smoother,
            filter=self._filter,
            filtered=filtered,
            posterior=self._posterior,
        )

    def apply(
        self: Results,
        endog: Data,
        exog: Data | None = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        *,
        time: Any = None,
        trials: Data | None = None,
        offset: Data | None = None,
        **kwargs: Any,
    ) -> Results:
        """Return results on another sample, with the same parameters, prior, smoother and filter.

        Parameters
        ----------
        endog, exog, refit, fit_kwargs, copy_initialization, time, trials, offset
            See `append`. The labels need not continue the sample's.
        **kwargs
            Arguments of the constructor to change.

        Returns
        -------
        ProbitResults
        """
        kwargs.update(stated(time=time, trials=trials, offset=offset))
        model = self._source.model_of({"endog": endog, "exog": exog, **kwargs})
        return self._transferred(model, refit, fit_kwargs, copy_initialization)

    def _transferred(
        self: Results,
        model: "ProbitMLEModel",
        refit: bool,
        fit_kwargs: dict[str, Any] | None,
        copy_initialization: bool,
    ) -> Results:
        old, dynamics = self._estimates, self._system.dynamics
        if copy_initialization:
            model.initialize_known(dynamics.initial_mean.copy(), dynamics.initial_cov.copy())
        if refit:
            settings = {
                "likelihood": old.likelihood,
                "cov_type": old.cov_type,
                **(fit_kwargs or {}),
            }
            if old.priors:
                settings.setdefault(
                    "priors", {k: Prior.restored(*x) for k, x in old.priors.items()}
                )
            if settings["likelihood"] == old.likelihood == "ep":
                settings.setdefault("correction", old.options["correction"])
            if settings["likelihood"] == old.likelihood == "simulated":
                settings = {"nsim": old.options["nsim"], "rng": old.options["rng"], **settings}
            values = dict(zip(old.names, old.params, strict=True))
            if not (old.boundary or old.flat):  # an edge is a poor place to start from
                settings.setdefault("start_params", old.params)
            fixed = {name: values[name] for name in old.fixed}
            results = cast(Results, model.fit_constrained(fixed, **settings))
        elif fit_kwargs:
            raise ValueError("fit_kwargs has no effect without refit=True.")
        else:
            results = self._source.results_of(model, replace(old, borrowed=True))
        return results._with(smoother=self._smoother, smoothed=None, filter=self._filter)
