"""The summary of a posterior."""

import numpy as np
from statsmodels.iolib.summary import Summary

from ssprobit.results.mixture import PosteriorInference
from ssprobit.results.tables import summary
from ssprobit.results.tables.tabulation import (
    bounds,
    number,
    table,
)
from ssprobit.results.uncertainty.coefficients import Coefficients
from ssprobit.results.updating import restored_priors
from ssprobit.runtime.options import (
    interval_levels,
)


def of(
    inference: PosteriorInference,
    coefficients: Coefficients,
    alpha: float,
    heading: summary.Heading,
) -> Summary:
    posterior = inference.posterior
    statistics = {
        "Log Evidence:": f"{posterior.log_evidence:.3f}",
        "Its Std. Error:": f"{posterior.error:.3f}",
        "Effective Draws:": f"{posterior.ess:.0f}",
        "Draws:": str(len(posterior.weights)),
    }
    given = "over the parameters' posterior"
    states = summary.state_tables(inference, alpha)
    leading = summary.coefficient_tables(inference, coefficients, alpha, given)
    top = summary.header(inference, heading, statistics)
    return summary.assembled(
        top, [*leading, *_parameters(inference, alpha), *states], _notes(inference)
    )


def _parameters(inference: PosteriorInference, alpha: float) -> list[summary.Noted]:
    posterior, names = inference.posterior, inference.estimates.names
    priors, sd = restored_priors(posterior.priors), np.sqrt(inference.errors.cov.diagonal())
    columns = np.c_[posterior.mean, sd, posterior.quantiles(interval_levels(alpha))]
    rows = [
        [*map(number, row), f"  {priors.get(name, 'fixed')}"]
        for name, row in zip(names, columns, strict=True)
    ]
    headers = ["mean", "std dev", *bounds(alpha), "prior"]
    return [(table(rows, headers, names, "Parameters: the posterior"), "")] if names else []


def _notes(inference: PosteriorInference) -> list[str]:
    posterior = inference.posterior
    return [
        summary.correction_note(inference) * (posterior.options["likelihood"] == "ep"),
        "Few draws are effective, so the posterior is unreliable."
        * bool(posterior.priors and posterior.ess < posterior.options["nsim"] / 4),
        "The smoother did not converge: see smoother_results." * (not inference.smoothed.converged),
    ]
