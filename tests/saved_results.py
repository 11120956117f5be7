"""The results in tests/saved, and the numbers that each gave when it was saved.

Run this only to write the files of a new format, and under the oldest supported NumPy, whose
pickles every later version reads.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from panel_cases import panel

import ssprobit
from cases import DriftingCoefficients, allowing, regression
from ssprobit.formats.serialization import FORMAT

FOLDER = Path(__file__).parent / "saved"
FUTURE = {
    "formula": {"exog": {"x": 0.5, "kind": "b"}},
    "counts": {"time": [25.5], "trials": 3},
    "subclass": {"exog": [[1.0, 0.5]]},
    "edited": {"exog": [[1.0, 0.5]]},
    "particles": {"time": [31.0]},
    "panel": {"time": [14], "trials": 5},
    "ratings": {"first": ["a"], "second": ["z"]},
    "tobit": {"lower": [0.0]},
    "dummies": {"exog": [[1.0, 0.0, 0.0]]},
    "clustered": {"exog": {"x": 0.5}},
    "units": {"exog": {"x": 0.5, "firm": "f03", "bank": 1, "year": 2006}},
    "exposed": {"exposure": [2.0]},
    "day first": {"time": ["04/03/2015"]},
}
# Its old prior is in conflict.
WARNINGS = {"slope": [ssprobit.SpecificationWarning, ssprobit.CollapseWarning]}


def build():
    t = np.arange(60)
    x = np.sin(t * 2.1)
    data = pd.DataFrame(
        {"y": np.sin(t / 6) + x + np.cos(t * t) > 0, "x": x, "kind": np.where(t % 3, "a", "b")},
        pd.period_range("2000Q1", periods=60, freq="Q"),
    )
    pair = pd.DataFrame(
        {"a": np.where(data["y"], "up", "down"), "b": x > 0.3},
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris"),
    )[:20]
    formula = ssprobit.DynamicProbit.from_formula("y ~ center(x) + kind", data, time_varying=[0])
    components = ssprobit.UnobservedComponentsProbit(data["y"][:20], "llevel", seasonal=4)
    correlated = ssprobit.MultivariateDynamicProbit(pair, event={"a": "up"})
    factor = ssprobit.DynamicFactorProbit(pair, event={"a": "up"})
    grades = pd.cut(data["x"], [-2, -0.5, 0.5, 2], labels=["low", "middle", "high"])
    counts = ssprobit.DynamicProbit(t % 4, time=t // 3, trials=4 + t % 5)
    return {
        "counts": counts.filter([0.1]),
        "ordered": ssprobit.OrderedDynamicProbit(grades, lags=1).smooth([0.1, 0.0, 0.0, 0.8]),
        "posterior": ssprobit.DynamicProbit(data["y"]).fit_bayes(nsim=30, rng=0),
        "formula": formula.fit(),
        "components": components.smooth([0.1, 0.01], method="pfm").extend([1, 0]),
        "correlated": correlated.filter([0.1, 0.1, 0.4], method="lookahead", nparticles=500, rng=0),
        "factor": factor.smooth(factor.start_params, method="exact", nsim=300, rng=0),
    }


def build_more():
    y, exog = regression(40, index=pd.period_range("2010-01", periods=40, freq="M"))
    t = np.arange(40)
    subclass = DriftingCoefficients(y, exog).smooth([0.02, 0.01])
    edited = ssprobit.DynamicProbit(y, exog)
    edited["obs_intercept"] = [0.3]
    edited.initialize_known([0.1, 0.2], np.diag([1.0, 2.0]))
    uneven = ssprobit.DynamicProbit(y.to_numpy(), time=(t * 7 % 40) // 4 * 1.5 + (t % 2) * 14)
    counts = ssprobit.DynamicProbit(t % 4, time=t // 3, trials=4 + t % 5).smooth([0.1])
    lagged = ssprobit.DynamicProbit(y, lags=1).smooth([0.05, 0.0])
    return {
        "subclass": subclass,
        "edited": edited.filter([0.02, 0.01], lag=5),
        "particles": uneven.filter([0.05], "rao_blackwell", nparticles=400, rng=0),
        "panel": counts.extend([1, 2], time=[13, 14], trials=4),
        "prediction": subclass.get_prediction(36, 42, exog=exog.to_numpy()[:3]),
        "prediction of counts": counts.get_forecast(time=[15, 15, 17], trials=[3, 4, 5]),
        "prediction with lags": lagged.get_forecast(3, nsim=64),
        "effects": subclass.get_margeff(nsim=20),
        "margins": subclass.get_margins({"x": [0, 1]}),
        "chosen rows": subclass.predict_at(exog[5:8]),
        "backtest": ssprobit.backtest(subclass.model, 35, 2, params=[0.02, 0.01]),
    }


def build_kinds():
    t = np.arange(30)
    z = np.sin(t / 4) + np.cos(t * t)
    mixed = pd.DataFrame({"level": 10 + z, "event": z + np.sin(t * 2.1) > 0})
    factor = ssprobit.DynamicFactorProbit(mixed, kinds={"level": "continuous"}, weights=0.7)
    tobit = ssprobit.DynamicProbit(z, kinds=ssprobit.Censored(lower=-t / 50, upper=1.2))
    sides = [("a", "b"), "c", "a"] * 10, ["c", "b", ("d", "c")] * 10
    return {
        "mixed": factor.smooth(factor.start_params),
        "tobit": tobit.filter([0.1, 0.5]),
        "ratings": ssprobit.PairedComparisonProbit(z > 0, *sides).smooth([0.5, 0.01]),
    }


def build_priors():
    """Models whose default priors are not those of format 3."""
    t = np.arange(48)
    z, structural = np.sin(t / 4) + np.cos(t * t), ssprobit.UnobservedComponentsProbit
    dummies = ssprobit.DynamicProbit(z > 0, np.eye(3)[t % 3], time_varying=[])
    return {
        "ar1": ssprobit.DynamicProbit(z > 0, dynamics="ar1").smooth([0.2, 0.8, 0.1]),
        "ar2": structural(z > 0, autoregressive=2).smooth([0.2, 1.1, -0.4]),
        "dummies": dummies.smooth(),
        "censored": ssprobit.DynamicProbit(z.clip(0.5), kinds=ssprobit.Censored(0.5)).fit(),
        "slope": structural(z.cumsum(), "strend", kinds="continuous").fit_bayes(nsim=30, rng=0),
        "robust": ssprobit.DynamicProbit(z, kinds="continuous").fit(cov_type="robust"),
    }


def build_components():
    t = np.arange(90)
    x = np.sin(t * 2.1)
    data = pd.DataFrame({"z": np.sin(t / 6) + x + np.cos(t * t), "x": x, "firm": t // 3})
    parts = [ssprobit.Trend(), ssprobit.Seasonal(4), ssprobit.Cycle((6, 40))]
    seasons = ssprobit.DynamicProbit(data["z"] > 0, components=[*parts, ssprobit.Autoregressive()])
    static = ssprobit.DynamicProbit.from_formula("z ~ x", data, time_varying=[], kinds="continuous")
    slopes = ssprobit.UnobservedComponentsProbit.from_formula("I(z > 0) ~ x", data).fit()
    return {
        "seasons": seasons.smooth(seasons.start_params),
        "clustered": static.fit(cov_type="cluster", cov_kwds={"groups": "firm"}),
        "prediction with doubt": slopes.get_forecast(2, exog={"x": [0.0, 3.0]}),
    }


def build_panels():
    data, options = panel(units=60), {"time": "year", "unit": "firm", "time_varying": ["Intercept"]}
    effects = [ssprobit.RandomEffects("bank", dynamics="ar1")]
    model = ssprobit.DynamicProbit.from_formula(
        "y ~ x + (1 | firm)", data, lags=1, first_outcome=True, components=effects, **options
    )
    res, last = model.smooth(model.start_params), data.query("year == 2005").drop(columns="y")
    ahead = pd.concat([last.assign(year=year) for year in (2006, 2007)], ignore_index=True)
    days = ssprobit.DynamicProbit([1, 0, 1], time=["13/01/2015", "14/01/2015", "01/02/2015"])
    given = DriftingCoefficients(*regression(20)).smooth([0.02, 0.01])
    lagged = ssprobit.DynamicProbit(regression(20)[0], lags=1).smooth([0.05, 0.0])
    given = given.get_forecast(3, exog=np.ones((3, 2)), given=[np.nan, 0, np.nan])
    return {
        "units": res,
        "units' lags": res.get_forecast(exog=ahead.query("firm < 'f10'"), nsim=500),
        "units' scenario": res.get_forecast(
            exog=ahead[::12], given=[1] + [np.nan] * (len(ahead[::12]) - 1)
        ),
        "weighed lags": lagged.get_forecast(3, given=[np.nan, 1, np.nan], nsim=512),
        "day first": days.smooth([0.1]),
        "scenario": given,
        "total": given.total([1.0, 2.0, 4.0], cumulative=True, nsim=200),
    }


def build_families():
    t = np.arange(40)
    counts = ssprobit.DynamicProbit(t * t % 7, kinds="negative_binomial", exposure=1 + t % 3)
    counts, pair = counts.smooth([0.02, 0.3]), np.c_[t * t % 3 > 0, t * t % 5]
    mixed = ssprobit.DynamicFactorProbit(pair, kinds={1: "poisson"}, link="logit")
    return {
        "exposed": counts,
        "logit": mixed.smooth(mixed.start_params),
        "forecast of counts": counts.get_forecast(1, exposure=[2.0]),
    }


def numbers(name, saved):
    """Return what a saved object says, by name."""
    if isinstance(saved, ssprobit.BacktestResults):
        return {"scores": saved.scores(), "probability": saved.forecasts["probability"]}
    if isinstance(saved, ssprobit.ProbitTotal):
        return {"mean": saved.mean(), "std": saved.std()}
    if isinstance(saved, ssprobit.MarginalEffects):
        return {"average": saved.summary_frame(), "by row": saved.through_time()}
    if isinstance(saved, ssprobit.Margins):
        return {"frame": saved.summary_frame(), "contrasts": saved.contrasts()}
    if isinstance(saved, ssprobit.ProbitPrediction):
        if name.startswith("units'"):  # whose paths are drawn again, from its seed
            return {"mean": saved.predicted_mean}
        found = {"frame": saved.summary_frame(), "counts": saved.count_pmf(total=True)}
        return found | ({"any": saved.prob_any_event()} if "lags" in name else {})
    future = FUTURE.get(name, {})
    row = ["low"] if name == "ordered" else np.ones((1, saved.model.k_endog))
    with allowing(*WARNINGS.get(name, ())):
        longer = saved.extend(row, **future)
    found = {
        "params": saved.params,
        "llf": saved.llf,
        "llf_obs": saved.llf_obs,
        "predict": saved.predict(),
        "forecast": saved.forecast(1, **future),
        "interval": saved.get_forecast(1, **future).conf_int(),
    }
    for stage in ("smoothed", "filtered", "predicted"):
        found |= {x: getattr(saved, x) for x in (f"{stage}_state", f"{stage}_state_cov")}
    if name in ("robust", "clustered"):
        found["bse"] = saved.bse
    if name == "clustered":
        found["errors of coefficients"] = saved.coefficients.bse
    # A posterior and a particle filter draw again.
    is_random = name in ("posterior", "slope", "correlated", "particles")
    return found | ({} if is_random else {"extended": longer.filtered_state[:, -1]})


def load(stem):
    with open(FOLDER / f"{stem}.pickle", "rb") as file:
        return pickle.load(file)


def freeze(stem):
    lines = [
        f'"{name}: {key}": {json.dumps(np.ravel(values).astype(float).round(7).tolist())}'
        for name, saved in load(stem).items()
        for key, values in numbers(name, saved).items()
    ]
    with open(FOLDER / f"{stem}.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    every = build() | build_more() | build_kinds() | build_priors() | build_components()
    every |= build_panels() | build_families()
    with open(FOLDER / f"format_{FORMAT}.pickle", "xb") as file:
        pickle.dump(every, file, protocol=4)
    freeze(f"format_{FORMAT}")
