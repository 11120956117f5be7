"""What `fit_bayes` returns."""

from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd
from statsmodels.iolib.summary import Summary

from ssprobit.data.types import Data, Matrix, Vector
from ssprobit.results import updating
from ssprobit.results.figures import plots
from ssprobit.results.figures.canvas import Canvas
from ssprobit.results.mixture import PosteriorInference
from ssprobit.results.results import ProbitResults
from ssprobit.results.tables import posterior_summary
from ssprobit.results.tables.summary import Heading
from ssprobit.runtime.options import (
    check_options,
    interval_levels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _absent(name: str, instead: str) -> Any:
    def refuse(self: "PosteriorResults") -> NoReturn:
        raise AttributeError(f"A posterior has no {name}. Use {instead}.")

    return property(refuse, doc=f"Not available: use {instead}.")


class PosteriorResults(ProbitResults):
    """Results with the parameters integrated out. Models return it from `fit_bayes`.

    It has the members of `ProbitResults`, except the information criteria, likelihood-ratio tests
    and the exact distributions. `params`, `bse` and `cov_params` are posterior moments, and `llf`
    is the likelihood at the posterior mean. States, predictions, effects, simulations and figures
    mix EP's results over draws of the parameters. `smooth` takes "ep", "pfm" or "mf", and `filter`
    takes "ep".

    Within the sample, filtered states and one-step predictions use the posterior given the whole
    sample. For predictions that know nothing of later rows, use ``backtest(estimator="bayes")``.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 1, 1, 1, 0, 1, 1]
    >>> post = DynamicProbit(y).fit_bayes(rng=0)
    >>> round(float(post.log_evidence), 1)
    -8.2
    """

    _inference: PosteriorInference
    aic = aicc = bic = hqic = _absent("information criterion", "log_evidence")
    test_zero_variance = compare_lr_test = _absent(
        "likelihood-ratio test", "two models' log_evidence"
    )
    smoothing_distribution = filtering_distribution = predictive_distribution = _absent(
        "single SUN", "sample_states, or model.smooth(params)"
    )

    def __repr__(self) -> str:
        name = self._span.description.name
        return f"<PosteriorResults of {name}: {self.nobs} rows, {self.ess:.0f} effective draws>"

    @property
    def params(self) -> Vector:
        """The posterior means."""
        return self._by_parameter(self._inference.posterior.mean)

    @property
    def likelihood(self) -> str:
        """The name of the likelihood behind the posterior."""
        return self._inference.posterior.options["likelihood"]

    @property
    def priors(self) -> dict[str, Any]:
        """The prior of each parameter that is not fixed."""
        return updating.restored_priors(self._inference.posterior.priors)

    @property
    def param_draws(self) -> pd.DataFrame:
        """`nsim` equally weighted draws of the parameters."""
        posterior = self._inference.posterior
        return pd.DataFrame(posterior.params[posterior.draws], columns=self.param_names)

    @property
    def ess(self) -> float:
        """The effective number of draws."""
        return self._inference.posterior.ess

    @property
    def log_evidence(self) -> float:
        """log p(y) of all the rows, with the parameters integrated out."""
        return self._inference.posterior.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of `log_evidence`. It leaves out EP's own error."""
        return self._inference.posterior.error

    def conf_int(self, alpha: float = 0.05, method: str | None = "posterior") -> Matrix:
        """Return central posterior intervals of level ``1 - alpha``, one row for each parameter."""
        check_options("a posterior's conf_int", [method or "posterior"], ["posterior"])
        ends = self._inference.posterior.quantiles(interval_levels(alpha))
        return pd.DataFrame(ends, self.param_names) if self._span.labels.pandas else ends

    def extend(self, endog: Data, exog: Data | None = None, **kwargs: Any) -> "PosteriorResults":
        """Like `append`, which updates the posterior, but report on the new rows alone."""
        longer = self.append(endog, exog, **kwargs)._inference
        return type(self)(
            longer.on(longer.history.split(self._span.history.nobs), longer.estimates)
        )

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        model_name: str | None = None,
        *,
        profile: bool | None = None,
    ) -> Summary:
        """Tabulate the posterior and the states. See `ProbitResults.summary`."""
        if profile:
            raise ValueError("A posterior has intervals of its own. Leave profile out.")
        return posterior_summary.of(
            self._inference, self.coefficients, alpha, Heading(title, model_name)
        )

    def plot_posterior(
        self,
        *,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot each parameter's posterior against its prior. The arguments are `plot_states`'."""
        return plots.of_posterior(self._inference, Canvas(fig, figsize, ax))
