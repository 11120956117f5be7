"""Predictions, forecasts, scenarios and totals, whose numbers tests/frozen holds.

Each number comes with its Monte Carlo standard error, which is zero where nothing is simulated.
"""

import itertools
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from panel_cases import panel

import ssprobit
from cases import monthly
from ssprobit import DynamicProbit, RandomEffects

FOLDER = Path(__file__).parent / "frozen"
STEADY = {"x": [0.5, -0.3, 1.0, 0.0]}
PANEL = {"time": "year", "unit": "firm", "time_varying": ["Intercept"]}
LAGGED = {"lags": 1, "first_outcome": True}
# The fewest draws behind a simulated probability, and behind the bands of iterated forecasts.
FEWEST_PATHS = 2**15


def ahead(firms=("f00", "f03", "f05"), years=(2006, 2007, 2008)):
    rows = pd.DataFrame(itertools.product(years, firms), columns=["year", "firm"])
    return rows.assign(x=np.sin(np.arange(len(rows))), bank=1, n=4)


def at_start(formula, data, model=DynamicProbit, **options):
    built = model.from_formula(formula, data, **options)
    return built.smooth(built.start_params)


def series(formula="y ~ x", **options):
    return at_start(formula, monthly(60), time_varying=["Intercept"], **options)


def firms(formula="y ~ x + (1 | firm)", units=12, **options):
    return at_start(formula, panel(units=units, keep=1, lag=0.8), **{**PANEL, **options})


def unannounced(formula):
    data = panel(keep=1, lag=0.8)
    is_late = (data["year"] > 2003) & (data["firm"] == "f00")
    return at_start(formula, data.assign(y=data["y"].mask(is_late)), **PANEL, **LAGGED)


def pair(ragged=0):
    data = monthly(60).assign(b=lambda d: 1.0 * (d["x"] + d["w"] > 0))
    data.iloc[len(data) - ragged :, -1] = np.nan
    options = {"model": ssprobit.MultivariateDynamicProbit, "time_varying": ["Intercept"]}
    return at_start("y + b ~ x", data, lags=1 if ragged else None, **options)


def graded(**options):
    data = monthly(60).assign(g=lambda d: d["y"] + (d["w"] > 0.5))
    return at_start("g ~ x", data, ssprobit.OrderedDynamicProbit, **options)


def cells():
    options = {"autoregressive": 1, "time": "year", "trials": 9}
    return at_start("events ~ x", panel(), ssprobit.UnobservedComponentsProbit, **options)


def sample_posteriors():
    data, options = panel(keep=1, lag=0.8), {"time_varying": ["Intercept"]}
    models = {
        "series": DynamicProbit.from_formula("y ~ x", monthly(60), **options),
        "lags": DynamicProbit.from_formula("y ~ x", monthly(60), lags=1, **options),
        "panel": DynamicProbit.from_formula("y ~ x + (1 | firm)", data, **PANEL),
    }
    return {name: model.fit_bayes(nsim=25, rng=0) for name, model in models.items()}


@cache
def posteriors():
    """These are saved, so that their draws do not depend on the sampler."""
    return pickle.loads((FOLDER / "posteriors.pickle").read_bytes())


SOME = [np.nan, 1, np.nan, np.nan]
FIRST_YEAR = [1, np.nan, 0, *[np.nan] * 6]
MOVING = [RandomEffects("firm", dynamics="ar1")]
PREDICTIONS = {
    "series": lambda: series().get_forecast(4, STEADY),
    "series, within": lambda: series().get_prediction(55),
    "series, smoothed": lambda: series().get_prediction(55, information_set="smoothed"),
    "series, dynamic": lambda: series().get_prediction(55, dynamic=True),
    "series, outcome given": lambda: series().get_forecast(4, STEADY, given=SOME),
    "series, state given": lambda: series().get_forecast(4, STEADY, given={"Intercept": SOME}),
    "series, short lag": lambda: series().filter(lag=2).get_forecast(4, STEADY),
    "censored": lambda: series("w ~ x", kinds=ssprobit.Censored(-0.5)).get_forecast(4, STEADY),
    "ordered": lambda: graded().get_forecast(4, STEADY),
    "pair": lambda: pair().get_forecast(4, STEADY, given={"b": SOME}),
    "counts": lambda: cells().get_forecast(exog=ahead(), trials=4),
    "counts, within": lambda: cells().get_prediction(0, 5),
    "lags": lambda: series(lags=2).get_forecast(4, STEADY),
    "lags, dynamic": lambda: series(lags=1).get_prediction(55, dynamic=True),
    "lags, outcome given": lambda: series(lags=1).get_forecast(4, STEADY, given=SOME),
    "lags, ordered": lambda: graded(lags=1).get_forecast(4, STEADY),
    "lags, in a formula": lambda: series("y ~ x * y.shift(1)").get_forecast(4, STEADY),
    "lags, ragged": lambda: pair(ragged=1).get_forecast(4, STEADY),
    "units": lambda: firms("y ~ x").get_forecast(exog=ahead()),
    "units, lags": lambda: firms("y ~ x", lags=1).get_forecast(exog=ahead()),
    "units, given": lambda: firms("y ~ x").get_forecast(exog=ahead(), given=FIRST_YEAR),
    "units, unannounced": lambda: unannounced("y ~ x").get_forecast(exog=ahead()),
    "few effects": lambda: firms(units=6).get_forecast(exog=ahead(("f00", "new"))),
    "many effects": lambda: firms(units=80).get_forecast(exog=ahead(("f00", "new"))),
    "effects, within": lambda: firms(units=80).get_prediction(0, 5),
    "effects, counts": lambda: firms("events ~ x + (1 | firm)", trials=9).get_forecast(
        exog=ahead(), trials=4
    ),
    "effects, crossed": lambda: firms("y ~ x + (1 + x | firm) + (1 | bank)", 80).get_forecast(
        exog=ahead()
    ),
    "effects, moving": lambda: firms("y ~ x", 80, components=MOVING).get_forecast(exog=ahead()),
    "effects, given": lambda: firms(units=80).get_forecast(exog=ahead(), given=FIRST_YEAR),
    "effects, lags": lambda: firms(units=80, **LAGGED).get_forecast(exog=ahead()),
    "effects, lags given": lambda: firms(**LAGGED).get_forecast(exog=ahead(), given=FIRST_YEAR),
    "effects, unannounced": lambda: unannounced("y ~ x + (1 | firm)").get_forecast(exog=ahead()),
    "effects, no time": lambda: firms(time=None, time_varying=[]).get_forecast(exog=ahead()),
    "posterior": lambda: posteriors()["series"].get_forecast(4, STEADY),
    "posterior, given": lambda: posteriors()["series"].get_forecast(4, STEADY, given=SOME),
    "posterior, lags": lambda: posteriors()["lags"].get_forecast(4, STEADY),
    "posterior, panel": lambda: posteriors()["panel"].get_forecast(exog=ahead()),
    "posterior, panel given": lambda: posteriors()["panel"].get_forecast(
        exog=ahead(), given=FIRST_YEAR
    ),
}


def numbers(name):
    """Return each of a prediction's answers, with its Monte Carlo error."""
    prediction = PREDICTIONS[name]()
    mcse, of_chance = np.asarray(prediction.mcse), 0.5 / FEWEST_PATHS**0.5
    answers = {
        "mean": (prediction.predicted_mean, mcse),
        "deviation": (prediction.se_mean, of_chance * mcse.any()),
        # A quantile's error is a chance's over the density, which may be low where lags split it.
        "interval": (prediction.conf_int(0.2), 3 * of_chance * mcse.any()),
    }
    is_forecast = not any(word in name for word in ("within", "smoothed"))
    is_drawn = any(word in name for word in ("lags", "units", "effects", "panel", "given", "pair"))
    if name != "censored":
        is_plain = not is_drawn and name not in ("ordered", "counts")
        if is_forecast:
            answers["any event"] = prediction.prob_any_event(), of_chance * (not is_plain)
        if name != "effects, within":
            chances = np.asarray(prediction.count_pmf(total=True))[:, :2]
            answers["counts"] = chances, of_chance * is_drawn
    if name != "effects, within":
        weights = 1 + np.arange(len(mcse)) % 3
        total = prediction.total(weights, is_forecast, 1 if "ordered" in name else None, nsim=5000)
        answers["total"] = total.mean(), total.mcse("mean")
        answers["total's deviation"] = total.std(), total.mcse("std")
    return {
        key: [np.ravel(values), np.broadcast_to(error, np.shape(values)).ravel()]
        for key, (values, error) in answers.items()
    }


def frozen():
    return json.loads((FOLDER / "predictions.json").read_text())


if __name__ == "__main__":
    with open(FOLDER / "posteriors.pickle", "xb") as file:
        pickle.dump(sample_posteriors(), file, protocol=4)
    lines = [
        f'"{name}: {key}": {json.dumps(np.round(table, 7).tolist())}'
        for name in PREDICTIONS
        for key, table in numbers(name).items()
    ]
    with open(FOLDER / "predictions.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
