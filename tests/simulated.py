"""Draws a model, simulates it without the package, fits it, and says how the fit fared."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

from cases import allowing
from ssprobit import (
    Autoregressive,
    BoundaryWarning,
    Censored,
    Cycle,
    DynamicFactorProbit,
    DynamicProbit,
    FlatLikelihoodWarning,
    OrderedDynamicProbit,
    RandomEffects,
    Seasonal,
    Trend,
)

FAMILIES = ["static", "random walk", "autoregression", "seasonal", "trend", "cycle", "factor"]
KINDS = ["binary", "counts", "ordered", "continuous", "censored"]
OTHER_KINDS, ALPHA = ["logit", "poisson", "negative_binomial"], 0.2
FIRST_PANEL, FIRST_OTHER = 1050, 1200  # the seeds from which samples are panels, and of other kinds
ROWS, AHEAD, BURN, TRIALS, CUT = 160, 3, 100, 25, 0.9


class Sample(NamedTuple):
    model: object
    params: dict  # the true ones
    slope: float  # of the regressor x
    future: dict  # what a forecast needs
    target: float  # the last row's value or probability, in the first column of a forecast
    signal: np.ndarray  # the first series', in the sample


def filtered(shocks, *lags):
    return signal.lfilter([1], [1, *np.negative(lags)], shocks)[BURN:]


def motion(family, rng, has_room):
    """Return a path, its components, its variances and its other parameters.

    Only a measured series `has_room` for a trend that goes far.
    """
    n = ROWS + AHEAD
    shocks = rng.normal(size=(3, n + BURN))
    if family == "random walk":
        sd = rng.uniform(0.05, 0.2) * (1 + 4 * has_room * rng.random())
        return sd * shocks[0, :n].cumsum(), [], {"Intercept": sd**2}, {}
    if family == "autoregression":
        ar, sd = rng.uniform(0.6, 0.95), rng.uniform(0.25, 0.5) * (1 + 2 * has_room)
        return filtered(sd * shocks[0], ar), [Autoregressive()], {"ar": sd**2}, {"ar.L1": ar}
    if family == "seasonal":
        sd, first = rng.uniform(0.02, 0.1), rng.normal(0, 0.5, 3)
        path = signal.lfilter([1], [1, 1, 1, 1], np.r_[first, sd * shocks[0, 3:n]])
        return path, [Seasonal(4)], {"seasonal": sd**2}, {}
    sd = np.exp(rng.uniform(-5, -1)) if has_room else rng.uniform(0.0003, 0.001)
    trend = (sd * shocks[2, :n].cumsum() + rng.normal(0, 10 * sd)).cumsum()
    if family == "trend":
        return trend, [Trend()], {"trend": sd**2}, {}
    if family == "cycle":
        turn, damping = 2 * np.pi / rng.uniform(8, 30), rng.uniform(0.88, 0.97)
        size = rng.uniform(0.2, 0.4) * (1 + 2 * has_room)
        path = filtered(size * (shocks[0] + 1j * shocks[1]), damping * np.exp(1j * turn)).real
        others = {"frequency.cycle": turn, "damping.cycle": damping}
        if has_room:
            return path + trend, [Trend(), Cycle()], {"trend": sd**2, "cycle": size**2}, others
        return path, [Cycle()], {"cycle": size**2}, others
    return np.zeros(n), [], {}, {}


def regressor(rng):
    n = ROWS + AHEAD
    raw = [rng.lognormal(8, 0.7, n), rng.normal(1990, 9, n), 1.0 * (rng.random(n) < 0.25)]
    return raw[rng.integers(3)]


def log_size(kind, rng):
    """Counts' means run from a tenth to a hundred thousand."""
    return np.log(10) * rng.uniform(-1, 5) if kind in OTHER_KINDS[1:] else 0.0


def expected(kind, signal):
    """Return the first column's probability, or a count's mean."""
    if kind in OTHER_KINDS:
        return special.expit(signal) if kind == "logit" else np.exp(signal)
    return special.ndtr(-signal if kind == "ordered" else signal)


def drawn_panel(kind, form, rng):
    """Eighty units of up to eight rows, whose effects take three forms in turn."""
    unit, period = np.indices((80, 8)).reshape(2, -1)
    rows = np.r_[np.flatnonzero((rng.random(len(unit)) < 0.8) & (period < 7)), len(unit) - 1]
    x, effect = np.resize(regressor(rng), len(unit)), rng.uniform(-0.6, 0.6)
    sd, scores = rng.uniform(0.4, 1.5), (x - x.mean()) / x.std()
    params, own = {"sigma2.firm": sd**2}, sd * rng.normal(size=80)[unit]
    options = {"time_varying": [], "components": [RandomEffects("firm")]}
    if form == 1:
        params |= {"sigma2.Intercept": 0.04}
        own, options["time_varying"] = own + rng.normal(0, 0.2, 8).cumsum()[period], ["Intercept"]
    elif form == 2:
        params = {"sigma2.firm": sd**2 / 4, "ar.firm": 0.8}
        own = signal.lfilter([1], [1, -0.8], rng.normal(0, sd / 2, (80, 40)))[:, -8:].ravel()
        options["components"] = [RandomEffects("firm", dynamics="ar1")]
    mean = (rng.uniform(-0.8, 0.3) + log_size(kind, rng) + effect * scores + own)[rows, None]
    y, declared, target = seen(kind, mean, mean + rng.normal(size=mean.shape), rng)
    data = pd.DataFrame({"y": y[:, 0], "x": x[rows], "firm": unit[rows], "year": period[rows]})
    cls = OrderedDynamicProbit if kind == "ordered" else DynamicProbit
    model = cls.from_formula("y ~ x", data[:-1], time="year", **options, **declared)
    last = {"ordered": CUT, "negative_binomial": ALPHA}.get(kind, 1.0)
    params |= dict.fromkeys(set(model.param_names) - set(params), last)
    future = {"steps": 1, "exog": data[-1:]}
    return "panel", kind, Sample(model, params, effect / x.std(), future, target, mean[:-1, 0])


def drawn(seed):
    """Seeds take the families and the kinds in turn. Factors have no ordered outcomes."""
    family, kind, form = FAMILIES[seed % 7], KINDS[seed // 7 % 5], seed // 5 % 3
    if seed >= FIRST_OTHER:
        family, kind, form = (
            [*FAMILIES, "panel"][seed % 8],
            OTHER_KINDS[seed // 8 % 3],
            seed // 24 % 3,
        )
    elif seed >= FIRST_PANEL:
        family, kind = "panel", KINDS[seed % 5]
    kind = "binary" if (family, kind) == ("factor", "ordered") else kind
    rng, is_measured = np.random.default_rng(seed), kind in KINDS[3:]
    if family == "panel":
        return drawn_panel(kind, form, rng)
    x, effect = regressor(rng), rng.uniform(-0.6, 0.6)
    unit = 10 ** rng.uniform(-2, 3) if is_measured else 1.0
    origin = unit * rng.choice([0, 10, 1000]) if is_measured else log_size(kind, rng)
    if family == "factor":
        ar, loadings = rng.uniform(0.6, 0.95), rng.uniform(0.2, 0.6, 3) * (1 + is_measured)
        path = filtered(rng.normal(size=len(x) + BURN), ar)[:, None] * loadings
    else:
        path, components, variances, others = motion(family, rng, is_measured)
        path = (path - path.mean() * (family in ("random walk", "trend")))[:, None]
    level = rng.uniform(-0.6, 0.3) - effect * x.mean() / x.std()
    mean = origin + unit * (level + (effect * x / x.std())[:, None] + path)
    latent, slope = mean + unit * rng.normal(size=mean.shape), unit * effect / x.std()
    y, options, target = seen(kind, mean, latent, rng)
    future = {"steps": AHEAD, "exog": {"x": x[ROWS:]}} | (
        {"trials": TRIALS} if kind == "counts" else {}
    )
    series = ["y", "b", "c"][: mean.shape[1]]
    data = pd.DataFrame(y, columns=series).assign(x=x)[:ROWS]
    params = {f"sigma2.{name}": unit**2 for name in series * is_measured}
    if kind == "negative_binomial":
        params |= {f"alpha.{name}" if series[1:] else "alpha": ALPHA for name in series}
    if family == "factor":
        model = DynamicFactorProbit(data[series], exog=data[["x"]], **options)
        for name, loading in zip(series, loadings, strict=True):
            params[f"intercept.{name}"], params[f"beta.x.{name}"] = origin + unit * level, slope
            params[f"loading.f1.{name}"] = unit * loading
        params["L1.f1.f1"] = ar
        return family, kind, Sample(model, params, slope, future, target, mean[:ROWS, 0])
    params |= {f"sigma2.{name}": unit**2 * each for name, each in variances.items()} | others
    cls = OrderedDynamicProbit if kind == "ordered" else DynamicProbit
    drifting = ["Intercept"] * (family == "random walk")
    model = cls.from_formula("y ~ x", data, time_varying=drifting, components=components, **options)
    params |= dict.fromkeys(model.param_names[-1:] * (kind == "ordered"), CUT)
    return family, kind, Sample(model, params, slope, future, target, mean[:ROWS, 0])


def seen(kind, mean, latent, rng):
    """Return the outcomes, the arguments that declare them, and what a forecast should cover."""
    chance = expected(kind, mean[-1, 0])
    if kind == "logit":
        return 1.0 * (mean + rng.logistic(size=mean.shape) > 0), {"link": "logit"}, chance
    if kind in OTHER_KINDS:
        frailty = 1.0 if kind == "poisson" else rng.gamma(1 / ALPHA, ALPHA, mean.shape)
        return rng.poisson(np.exp(mean) * frailty), {"kinds": kind}, chance
    if kind == "binary":
        return 1.0 * (latent > 0), {}, chance
    if kind == "counts":
        return rng.binomial(TRIALS, special.ndtr(mean)), {"trials": TRIALS}, chance
    if kind == "ordered":
        return np.digitize(latent, [0, CUT]), {"categories": [0, 1, 2]}, chance
    if kind == "continuous":
        return latent, {"kinds": "continuous"}, latent[-1, 0]
    limit = np.quantile(latent[:ROWS], rng.uniform(0.1, 0.7))
    # A value at the limit lies within nearly any interval, so it would tell nothing.
    return latent.clip(limit), {"kinds": Censored(lower=limit)}, np.nan


def judged(seed):
    """Return how far the fit ends below one from the truth, and which intervals cover."""
    family, kind, (model, params, slope, future, target, true_signal) = drawn(seed)
    start = [params[name] for name in model.param_names]
    with allowing(BoundaryWarning, FlatLikelihoodWarning):
        res = model.fit()
        best = model.fit(start, cov_type="none") if start else res
        robust = model.fit(cov_type="robust")
    found = {"family": family, "kind": kind, "seed": seed, "shortfall": best.llf - res.llf}
    for name, each in (("coefficient", res), ("robust", robust)):
        table = each.coefficients.conf_int()
        lower, upper = table.loc["y.x" if family == "factor" else "x"]
        found[name] = np.nan if np.isnan(lower) else float(lower <= slope <= upper)
    if kind not in KINDS[3:]:
        chance = expected(kind, true_signal)
        frame = res.get_prediction(information_set="smoothed").summary_frame()
        found["smoothed"] = np.mean((frame.iloc[:, 2] <= chance) & (chance <= frame.iloc[:, 3]))
    if not np.isnan(target):
        both = {"forecast": res, "posterior": model.fit_bayes(nsim=100, rng=seed)}
        ends = {
            x: fit.get_forecast(**future).summary_frame().iloc[-1, 2:] for x, fit in both.items()
        }
        found |= {x: float(lower <= target <= upper) for x, (lower, upper) in ends.items()}
        found["width"] = np.ptp(ends["forecast"].array) / np.ptp(ends["posterior"].array)
    return found
