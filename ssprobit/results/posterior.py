"""What `fit_bayes` returns."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from ssprobit.data.types import Data, Matrix, Vector
from ssprobit.estimation.priors import Prior
from ssprobit.results.figures import drawing
from ssprobit.results.mixing import Mixing
from ssprobit.results.tables.summary import Noted
from ssprobit.results.tables.tabulation import bounds, number, table
from ssprobit.runtime.options import check_options, interval_levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ssprobit.models.base.mlemodel import ProbitMLEModel


def _absent(name: str, instead: str) -> Any:
    def refuse(self: "PosteriorResults") -> NoReturn:
        raise AttributeError(f"A posterior has no {name}. Use {instead}.")

    return property(refuse, doc=f"Not available: use {instead}.")


class PosteriorResults(Mixing):
    """Results with the parameters integrated out. Models return it from `fit_bayes`.

    It answers to the names of `ProbitResults`. `params`, `bse` and `cov_params` are posterior
    moments, and `llf` is the likelihood at the posterior mean. States, predictions, effects,
    simulations and figures mix EP's results over draws of the parameters.

    Within the sample, filtered states and one-step predictions use the posterior given the whole
    sample. For predictions that know nothing of later rows, use ``backtest(estimator="bayes")``.
    """

    _CONDITION = "over the parameters' posterior"
    aic = aicc = bic = hqic = _absent("information criterion", "log_evidence")
    test_zero_variance = _absent("likelihood-ratio test", "two models' log_evidence")
    smoothing_distribution = filtering_distribution = predictive_distribution = _absent(
        "single SUN", "sample_states, or model.smooth(params)"
    )

    def __repr__(self) -> str:
        name = self._source.description.name
        return f"<PosteriorResults of {name}: {self.nobs} rows, {self.ess:.0f} effective draws>"

    @property
    def params(self) -> Vector:
        """The posterior means."""
        return self._by_parameter(self._sample.mean)

    @property
    def likelihood(self) -> str:
        """The name of the likelihood behind the posterior."""
        return self._sample.options["likelihood"]

    @property
    def priors(self) -> dict[str, Any]:
        """The prior of each parameter that is not fixed."""
        return {name: Prior.restored(*each) for name, each in self._sample.priors.items()}

    @property
    def param_draws(self) -> pd.DataFrame:
        """`nsim` equally weighted draws of the parameters."""
        return pd.DataFrame(self._sample.params[self._sample.draws], columns=self.param_names)

    @property
    def ess(self) -> float:
        """The effective number of draws."""
        return self._sample.ess

    @property
    def log_evidence(self) -> float:
        """log p(y) of all the rows, with the parameters integrated out."""
        return self._sample.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """Its Monte Carlo standard error, which leaves out that of an approximate likelihood."""
        return self._sample.error

    def conf_int(self, alpha: float = 0.05, method: str = "posterior") -> Matrix:
        """Return central posterior intervals of level ``1 - alpha``, one row for each parameter."""
        check_options("a posterior's conf_int", [method], ["posterior"])
        ends = self._sample.quantiles(interval_levels(alpha))
        return pd.DataFrame(ends, self.param_names) if self._labels.pandas else ends

    def extend(self, endog: Data, exog: Data | None = None, **kwargs: Any) -> "PosteriorResults":
        """Like `append`, which updates the posterior, but report on the new rows alone."""
        longer = self.append(endog, exog, **kwargs)
        history = longer._history.split(self._history.nobs)
        return type(self)(
            longer._source,
            history,
            longer._estimates,
            smoother=self._smoother,
            filter=self._filter,
            posterior=longer._posterior,
        )

    def plot_posterior(
        self, *, fig: "Figure | None" = None, figsize: tuple[float, float] | None = None
    ) -> "Figure":
        """Plot each parameter's posterior against its prior. The arguments are `plot_states`'."""
        priors, sample = self.priors, self._sample
        if not priors:
            raise ValueError("The model has no free parameters to plot.")
        columns = min(len(priors), 3 if len(priors) <= 12 else 5)
        fig, axes = drawing.panels(len(priors), fig, figsize, columns, share_time=False)
        stepped = np.array([*map(self._source.description.gap.over_step, sample.params)])
        for ax, (name, prior) in zip(axes, priors.items(), strict=True):
            j = self.param_names.index(name)
            values = prior.own_scale((stepped if prior.per_step else sample.params)[:, j])
            low, high = np.quantile(values[sample.draws], [0.001, 0.999])
            shape = {"range": (low, high), "density": True, "weights": sample.weights}
            ax.hist(values, 30, alpha=0.6, label="posterior", **shape)
            first, last = prior.distribution.support()
            span = np.clip([1.5 * low - high / 2, 1.5 * high - low / 2], first, last)
            x = np.linspace(span[0], span[1], 202)[1:-1]
            ax.plot(x, prior.distribution.pdf(x), label="prior")
            ax.set(
                title="√" * prior.on_root + name + ", a typical step" * prior.per_step, yticks=[]
            )
        drawing.legend(fig)
        return drawing.as_plain_text(fig)

    def _transferred(
        self,
        model: "ProbitMLEModel",
        refit: bool,
        fit_kwargs: dict[str, Any] | None,
        copy_initialization: bool,
    ) -> "PosteriorResults":
        """Sample again under the same priors, with or without `refit`."""
        if copy_initialization:
            raise ValueError("copy_initialization needs one value of the parameters. Leave it out.")
        values = dict(zip(self.param_names, self._estimates.params, strict=True))
        with model.fix_params({name: values[name] for name in self.fixed_params}):
            results = model.fit_bayes(
                **{"priors": self.priors, **self._sample.options, **(fit_kwargs or {})}
            )
        return results._with(smoother=self._smoother, filter=self._filter)

    def _fit_statistics(self) -> dict[str, str]:
        return {
            "Log Evidence:": f"{self.log_evidence:.3f}",
            "Its Std. Error:": f"{self.log_evidence_error:.3f}",
            "Effective Draws:": f"{self.ess:.0f}",
            "Draws:": str(len(self._sample.weights)),
        }

    def _parameter_tables(self, alpha: float, profile: bool) -> list[Noted]:
        if profile:
            raise ValueError("A posterior has intervals of its own. Leave profile out.")
        priors, names = self.priors, self.param_names
        columns = np.c_[self.params, self.bse, self.conf_int(alpha)]
        rows = [
            [*map(number, row), f"  {priors.get(name, 'fixed')}"]
            for name, row in zip(names, columns, strict=True)
        ]
        headers = ["mean", "std dev", *bounds(alpha), "prior"]
        return [(table(rows, headers, names, "Parameters: the posterior"), "")] if names else []

    def _notes(self) -> list[str]:
        return [
            self._correction_note() * (self.likelihood == "ep"),
            "Within the sample, one-step predictions and filtered states use the posterior of the "
            "parameters given the whole sample.",
            "Few draws are effective, so the posterior is unreliable."
            * bool(self._sample.priors and self.ess < self._sample.options["nsim"] / 4),
            "The smoother did not converge: see smoother_results." * (not self._smoothed.converged),
        ]
