"""Run every engine on tiny samples. As a script, it pickles the outcomes to a given file."""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

from ssprobit import (
    Censored,
    DynamicProbit,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    PairedComparisonProbit,
    RandomEffects,
    UnobservedComponentsProbit,
    log_orthant_probability,
)

RNG = np.random.default_rng(0)
X = np.c_[np.ones(12), RNG.normal(5, 2, 12)]
LATENT = X[:, 1] - 5 + RNG.normal(size=12)
Y = np.where(np.arange(12) == 4, np.nan, LATENT > 0)
DRAWS = {"nsim": 24, "rng": 0}


def smoothed(model, params, method="ep", **options):
    res = model.smooth(params, method, **options)
    return res.smoothed_state, res.smoothed_state_cov, res.llf, res.sample_states(3, rng=0)


def filtered(model, params, method="ep", **options):
    res = model.filter(params, method, **options)
    return res.filtered_state, res.llf_obs, res.predict()


def by_ep(model, params):
    return *smoothed(model, params), *filtered(model, params), model.score(params)


def jobs():
    plain, ordered = DynamicProbit(Y, X), OrderedDynamicProbit(np.digitize(LATENT, [-1, 1]), X)
    for name, model, params in [("binary", plain, [0.1, 0.01]), ("ordered", ordered, [0.1, 0, 1])]:
        yield name, by_ep, model, params
        for method in ("pfm", "mf"):
            yield f"{name} {method}", smoothed, model, params, method
        yield f"{name} exact", lambda m=model, p=params: smoothed(m, p, "exact", **DRAWS)
        yield f"{name} simulated", lambda m=model, p=params: [m.loglike(p, "simulated", **DRAWS)]
    yield "mcmc", lambda: smoothed(plain, [0.1, 0.01], "mcmc", burn=3, chains=2, **DRAWS)
    yield "exact filter", lambda: filtered(plain, [0.1, 0.01], "exact", **DRAWS)
    for method in ("bootstrap", "optimal", "rao_blackwell", "lookahead"):
        yield method, lambda x=method: filtered(plain, [0.1, 0.01], x, nparticles=30, rng=0)
    yield "orthant", lambda: log_orthant_probability(X[:3, 1] - 5, np.eye(3) + 1, **DRAWS)
    yield "fit", lambda: [DynamicProbit(Y, X, time_varying=[0]).fit().llf]
    yield "counts", by_ep, DynamicProbit(7 * Y, X, trials=1000), [0.1, 0.01]
    yield "weights", by_ep, DynamicProbit(Y, X, weights=np.linspace(0, 2, 12)), [0.1, 0.01]
    yield "censored", by_ep, DynamicProbit(LATENT.clip(0), X, kinds=Censored(0)), [0.1, 0.1, 0.5]
    yield "trend", by_ep, UnobservedComponentsProbit(Y, "lltrend", seasonal=3), [0.1, 0.01, 0.1]
    yield "correlated", by_ep, MultivariateDynamicProbit(np.c_[Y, Y[::-1]]), [0.1, 0.1, 0.5]
    yield "wide prior", by_ep, DynamicProbit(Y, X, prior_cov=1e5), [0.1, 0.01]
    yield "logit", lambda: smoothed(DynamicProbit(Y, X, link="logit"), [0.1, 0.01])
    counts = DynamicProbit(np.round(X[:, 1].clip(0)), X, kinds="negative_binomial")
    yield "negative binomial", by_ep, counts, [0.1, 0.01, 0.2]
    units = {"unit": np.arange(720) // 3, "components": [RandomEffects("unit")]}
    panel = DynamicProbit(np.resize(Y, 720), time_varying=[], **units)
    yield "panel", lambda: [panel.score([0.5]), *smoothed(panel, [0.5])]
    field = PairedComparisonProbit(np.resize(Y, 33), np.arange(33), np.arange(33, 66))
    yield "large field", lambda: [field.loglike([1.0, 0.1])]

    # Python's own arithmetic would raise on these, where compiled code goes on with infinities.
    explosive = DynamicProbit(Y, dynamics="ar1", ar_mean=0, prior_cov=1.0)
    for engine in (smoothed, filtered):
        yield f"overflow, {engine.__name__}", engine, explosive, [1.0, 1e30]
        yield f"huge variance, {engine.__name__}", engine, plain, [1e300, 1e300]
        yield f"no variance, {engine.__name__}", engine, DynamicProbit(Y, prior_cov=0.0), [0.0]
    yield "overflow, pfm", smoothed, explosive, [1.0, 1e30], "pfm"
    yield "overflow, particles", lambda: filtered(explosive, [1, 1e30], "optimal", nparticles=9)
    yield "far tail", by_ep, DynamicProbit(Y, X, offset=np.full(12, -1e4)), [0.1, 0.01]
    yield "no convergence", lambda: smoothed(plain, [0.1, 0.01], maxiter=1)


def outcomes():
    """Return each job's numbers, and its warnings and error."""
    found = {}
    for name, function, *arguments in jobs():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                numbers, error = [np.asarray(x, float) for x in function(*arguments)], None
            except Exception as raised:
                numbers, error = [], type(raised).__name__
        found[name] = numbers, sorted({each.category.__name__ for each in caught}), error
    return found


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(outcomes()))
