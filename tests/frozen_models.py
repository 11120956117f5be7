"""Models of every class on simulated samples, whose numbers tests/frozen holds.

The files were written by commit b564379, with this script's argument "numbers" or "fits". They
change only where a result is corrected.
"""

import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import linalg, special
from scipy.signal import lfilter

import ssprobit
from cases import allowing
from ssprobit import (
    Censored,
    DynamicFactorProbit,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    UnobservedComponentsProbit,
)
from ssprobit.distributions.families import censored
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.specification.components import structural
from ssprobit.specification.parts import regression

FOLDER = Path(__file__).parent / "frozen"
SEEDS = range(12)


def models(seed, n=150):
    """Yield named models. Where a default prior has since been corrected, they give their own."""
    rng, t = np.random.default_rng(seed), np.arange(n)

    def autoregression(*lags):
        path = lfilter([1], [1, *-np.array(lags)], rng.normal(size=n + 99))[99:]
        return path / path.std()

    def binary(signal):
        return 1.0 * (signal + rng.normal(size=np.shape(signal)) > 0)

    x = [rng.normal(size=n), rng.lognormal(size=n), rng.normal(70, 9, n)][seed % 3]
    exog, effect = np.c_[np.ones(n), x], 0.6 * (x - x.mean()) / x.std()
    walk, ar = rng.normal(0, 0.15, n).cumsum(), autoregression([0.9, 0.5, -0.7, 0.97][seed % 4])
    season, wave = np.array([0.8, 0, -0.5, -0.3])[t % 4], np.sin(t / rng.uniform(1.5, 5))
    time, trials = np.sort(rng.integers(0, n // 2, n)), rng.integers(1, 300, n)
    uneven, weights = rng.exponential(3.5, n).cumsum(), rng.uniform(0, 2, n)
    counts = rng.binomial(trials, special.ndtr(0.3 * ar[time] - 1.5))
    grades = np.digitize(
        walk + effect + rng.normal(size=n), np.quantile(walk, 0.5) + np.r_[-1, 0, 1]
    )
    level = 50 + 10 * walk + 3 * effect + rng.normal(0, 2, n)
    drifting, reverting = {"time_varying": [0]}, {"time_varying": [0], "dynamics": "ar1"}
    stationary, uc = reverting | {"initialization": "stationary"}, UnobservedComponentsProbit

    yield "walk", DynamicProbit(binary(walk + effect), exog)
    yield "lags", DynamicProbit(binary(ar + effect), exog, lags=2, **drifting)
    yield "shared", DynamicProbit(binary(walk), np.c_[exog, ar], shared={"both": [1, 2]})
    yield "ar1", DynamicProbit(binary(ar + effect), exog, **stationary)
    yield "ar1 given", DynamicProbit(binary(ar + effect), exog, prior_cov=2.0, **reverting)
    yield "ar1 uneven", DynamicProbit(binary(ar), time=uneven, **stationary)
    yield (
        "weights",
        DynamicProbit(binary(walk), time=7 * time, weights=weights, weight_type="frequency"),
    )
    yield "tobit", DynamicProbit(level.clip(49), exog, kinds=Censored(49), **drifting)
    yield "ordered", OrderedDynamicProbit(grades, exog, **drifting)
    yield "correlated", MultivariateDynamicProbit(binary(np.c_[walk + ar, ar]))
    yield "trend", uc(binary(walk + t / n + effect), "lltrend", exog=x)
    yield "seasonal", uc(binary(walk + season), "llevel", seasonal=4)
    yield "waves", uc(binary(season), "dconstant", freq_seasonal=[{"period": 4, "harmonics": 1}])
    yield "states", uc(binary(walk + effect), "llevel", exog=x, mle_regression=False)
    yield (
        "cycle",
        uc(binary(wave), "dconstant", cycle=True, stochastic_cycle=True, damped_cycle=True),
    )
    yield "counts", uc(counts, autoregressive=1, exog=np.ones(n), trials=trials, time=time)
    yield "continuous", uc(level, "llevel", autoregressive=1, exog=x, kinds="continuous")
    second_order = uc(binary(1.5 * autoregression(1.2, -0.6)), autoregressive=2)
    second_order.initialize_stationary()
    yield "ar2", second_order
    several = ar[:, None] * [1, 0.7, -0.8, 0.4]
    yield "factor", DynamicFactorProbit(binary(several))
    mixed = np.c_[binary(several[:, :2]), 9 + several[:, 2:] + rng.normal(size=(n, 2))]
    yield "mixed", DynamicFactorProbit(mixed, exog=x, kinds={2: "continuous", 3: Censored(8.5)})
    two = np.c_[ar, autoregression(0.6)] @ linalg.hadamard(4)[:2] * 0.7
    yield "two factors", DynamicFactorProbit(binary(two), k_factors=2)
    first = rng.integers(0, 6, n)
    second = (first + rng.integers(1, 6, n)) % 6
    margin = (first - second) / 4 * (1 + walk) + rng.normal(size=n)
    yield "games", PairedComparisonProbit(margin > 0, first, second, np.ones(n), time=time)
    results = np.digitize(margin, [-0.4, 0.4])
    options = {"time": time, "dynamics": "ar1", "categories": range(3)}
    yield "draws", PairedComparisonProbit(results, first, second, **options)


def numbers(model):
    """Return what a model gives near its start values."""
    point = model.untransform_params(model.start_params)
    params = model.transform_params(point + 0.05 * np.cos(np.arange(len(point))))
    res = model.smooth(params)
    return {
        "names": [*model.param_names, *model.state_names],
        "priors": [str(each) for each in model.priors.values()],
        "params": params.tolist(),
        "llf": [res.llf],
        "last state": res.smoothed_state[:, -1].tolist(),
        "first variances": res.smoothed_state_cov[..., 0].diagonal().tolist(),
        "last prediction": np.ravel(np.asarray(res.predict())[-1]).tolist(),
    }


def with_saved_priors():
    """Treat models as those saved before format 6, whose likelihoods integrate over any prior."""
    return mock.patch.object(ReadyMade, "_has_saved_prior", True)


def as_they_were(seed):
    """Undo what has been corrected since: a censored series' scale, and two default priors."""
    scale = mock.patch.object(censored, "latent_moments", lambda *_: (0.0, 1.0))
    usual_sd = structural._MEASURED_SLOPE._replace(usual_sd=structural._SLOPE.usual_sd)
    slope = mock.patch.object(structural, "_MEASURED_SLOPE", usual_sd)
    intercept = mock.patch.object(regression, "_INTERCEPT_VARIANCE_OF_SIGNS", 4.0)
    with with_saved_priors(), scale, slope, intercept:
        return list(models(seed))


# Short samples with long runs are drawn on purpose, and some of their fits end on an edge.
OF_HARD_SAMPLES = (
    ssprobit.BoundaryWarning,
    ssprobit.FlatLikelihoodWarning,
    ssprobit.ApproximationWarning,
)


def maximum(model):
    with with_saved_priors(), allowing(*OF_HARD_SAMPLES):
        return round(model.fit().llf, 5)


def frozen(what):
    return json.loads((FOLDER / f"{what}.json").read_text())


if __name__ == "__main__":
    function, seeds = {"numbers": (numbers, range(3)), "fits": (maximum, SEEDS)}[sys.argv[1]]
    lines = [
        f'"{name} {seed}": {json.dumps(function(model))}'
        for seed in seeds
        for name, model in models(seed)
    ]
    (FOLDER / f"{sys.argv[1]}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
