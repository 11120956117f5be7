"""Two ways to write one model agree, in numbers and in warnings, whatever the features."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from cases import FILTERS, PARTICLE_FILTERS, SMOOTHERS, DampedTrend, allowing, caught, seeded
from ssprobit import (
    Autoregressive,
    Censored,
    CollapseWarning,
    Cycle,
    DynamicFactorProbit,
    DynamicProbit,
    FlatLikelihoodWarning,
    MultivariateDynamicProbit,
    OrderedDynamicProbit,
    Seasonal,
    SpecificationWarning,
    Trend,
    UnobservedComponentsProbit,
)

# A few drawn rows may hold too few seasons to tell a seasonal from the level, and a model says so.
pytestmark = pytest.mark.filterwarnings("ignore:Seasonal.*repeats what the model already has")
ROWS, NEW = 36, 3
# Without the correction for skewness and with it. It takes a period's rows in turn, and holds a
# shape for a few periods.
TOLERANCES = 2e-4, 2e-2
METHODS = [*(("smooth", x) for x in SMOOTHERS), *(("filter", x) for x in FILTERS)]
COMPONENTS = [
    None,
    None,
    [Seasonal(3)],
    [Trend()],
    [Cycle((4, 12))],
    [Seasonal(5, harmonics=1)],
    [DampedTrend()],
]
CLASSES = {
    "regression": DynamicProbit,
    "components": UnobservedComponentsProbit,
    "ordered": OrderedDynamicProbit,
    "correlated": MultivariateDynamicProbit,
    "factor": DynamicFactorProbit,
}


@dataclass(frozen=True)
class Case:
    """A model, whose data hold `NEW` rows more than it is built from."""

    kind: str
    settings: dict
    data: dict

    def take(self, rows):
        return {name: values[rows] for name, values in self.data.items()}

    def giving(self, **data):
        return replace(self, data=self.data | data)

    def build(self):
        return CLASSES[self.kind](**self.take(slice(-NEW)), **self.settings)


@st.composite
def cases(draw, kinds=tuple(CLASSES), lags=True, shared_periods=False, trials=False, numbers=True):
    kind, seed = draw(st.sampled_from(kinds)), draw(st.integers(0, 10_000))
    rng, n = np.random.default_rng(seed), ROWS + NEW
    m = 2 if kind in ("correlated", "factor") else 1
    x = draw(st.sampled_from([rng.normal(size=n), rng.lognormal(size=n), rng.normal(70, 9, n)]))
    signal = np.sin(np.arange(n) / 5) + (x - x.mean()) / x.std() - draw(st.sampled_from([0, 1.5]))
    latent = signal[:, None] + rng.normal(size=(n, m))
    data = {"endog": np.digitize(latent, [-1, 0] if kind == "ordered" else [0]) * 1.0}
    if trials:
        data["trials"] = rng.integers(1, 4, (n, m))
        data["endog"] = rng.binomial(data["trials"], 0.2 + 0.5 * (latent > 0)) * 1.0
    options = {"categories": [0, 1, 2]} if kind == "ordered" else {}
    numbers = numbers and not trials and kind in ("regression", "components", "factor")
    if numbers and (measure := draw(st.sampled_from([None, None, "continuous", Censored(9.0)]))):
        data["endog"][:, 0], options["kinds"], lags = 10 + 3 * latent[:, 0], {0: measure}, False
    if kind != "correlated" and draw(st.integers(0, 3)) == 0:
        data["weights"] = rng.choice(draw(st.sampled_from([[0, 1, 2], [0.2, 1, 0.7]])), n)
    if kind == "components":
        options |= draw(st.sampled_from([{"level": "llevel"}, {"autoregressive": 1}]))
    elif kind != "factor":
        options["dynamics"] = draw(st.sampled_from(["random_walk", "ar1"]))
        options |= {"time_varying": [0]} | draw(st.sampled_from([{}, {}, {"prior_cov": 1e5}]))
        options |= {"lags": 1} if lags and not trials and draw(st.booleans()) else {}
    if kind in ("regression", "ordered") and "prior_cov" not in options:
        options["components"] = draw(st.sampled_from(COMPONENTS))
    if "lags" not in options and draw(st.booleans()):
        data["endog"][:ROWS][rng.random((ROWS, m)) < 0.15] = np.nan
    if draw(st.booleans()):
        data["exog"] = np.c_[x] if kind in ("components", "factor") else np.c_[np.ones(n), x]
    if draw(st.booleans()):
        data["offset"] = rng.normal(0, 0.3, n)
    if shared_periods:
        data["time"] = np.r_[np.sort(rng.integers(0, 14, ROWS)), 15, 15, 17]
    return Case(kind, options, data)


def suits(case, stage, method):
    whole = not (case.data.get("weights", np.ones(1)) % 1).any()
    return method == "ep" or (whole and (stage == "smooth" or "kinds" not in case.settings))


def answers(case, how, params, method_options=None, correction=True):
    """Return the likelihood, states, predictions, a forecast and an extension, and the warnings."""
    assume(suits(case, *how))

    def compute():
        stage, method = how
        options = seeded(method, 200) if method_options is None else method_options
        res = getattr(case.build(), stage)(params, method, correction=correction, **options)
        new = case.take(slice(-NEW, None))
        future = {name: values for name, values in new.items() if name != "endog"}
        longer = res.extend(**new)
        moments = "smoothed" if stage == "smooth" else "filtered"
        return {
            "llf": res.llf,
            "mean": getattr(res, f"{moments}_state").T,
            "cov": getattr(res, f"{moments}_state_cov").T,
            "predict": res.predict(),
            "forecast": res.forecast(NEW, **future),
            "extended": longer.filtered_state[:, -1],
            "extended llf": longer.llf,
        }

    return caught(compute)


def assert_agree(first, second, tol=1e-7, skip=()):
    assert first[1] == second[1]
    for name in first[0].keys() - set(skip):
        assert_allclose(first[0][name], second[0][name], rtol=tol, atol=tol, err_msg=name)


def start(case):
    params = np.array(case.build().start_params)
    return np.where(params == 0, 0.01, params)


def with_one_prior(case):
    """A default prior is read off the rows, so samples of other rows are given one."""
    settings = case.settings if case.kind == "factor" else {"prior_cov": 0.5} | case.settings
    return replace(case, settings=settings)


@settings(max_examples=60)
@given(cases(), st.sampled_from(METHODS))
@pytest.mark.slow
def test_with_counted_time_and_without(case, how):
    assume("prior_cov" not in case.settings or how[1] in ("ep", "pfm", "mf"))
    timed, params = case.giving(time=np.arange(ROWS + NEW)), start(case)
    assert_agree(answers(case, how, params), answers(timed, how, params))


@given(
    cases(("regression", "components", "factor"), trials=True),
    st.sampled_from(METHODS),
    st.booleans(),
)
def test_counts_and_their_rows(case, how, correction):
    assume(how[1] in ("ep", "pfm", "mf") and "weights" not in case.data)
    case = with_one_prior(case.giving(time=np.arange(ROWS + NEW)))
    case.data["trials"][-NEW:], case.data["endog"][-NEW:] = 1, 1.0
    sizes = case.data["trials"].max(axis=1)
    rows = np.arange(len(sizes)).repeat(sizes)
    place = (np.arange(len(rows)) - np.searchsorted(rows, rows))[:, None]
    single = case.take(rows)
    seen = (place < single.pop("trials")) & ~np.isnan(single["endog"])
    single["endog"] = np.where(seen, place < single["endog"], np.nan)

    params = start(case)
    options = {"lag": 1000, "tol": 1e-6} if how[0] == "filter" else {}
    counted, listed = (
        answers(x, how, params, options, correction) for x in (case, replace(case, data=single))
    )
    events, trials = case.data["endog"][:ROWS], case.data["trials"][:ROWS]
    ways = pd.Series(trials.ravel()).combine(pd.Series(events.ravel()), log_choose).sum()
    counted[0]["llf"] -= ways
    counted[0]["predict"] = counted[0]["predict"][rows[:-NEW]]
    skip = () if how[0] == "filter" else ("predict", "extended", "extended llf")
    assert_agree(counted, listed, TOLERANCES[correction], skip)


@given(
    cases(("regression", "components", "factor", "ordered"), lags=False),
    st.sampled_from(METHODS),
    st.booleans(),
)
@pytest.mark.slow
def test_whole_weights_and_repeated_rows(case, how, correction):
    assume(how[1] in ("ep", "pfm", "mf"))
    weights = np.r_[1 + np.arange(ROWS) % 3, np.ones(NEW, int)]
    case = with_one_prior(case.giving(time=np.arange(ROWS + NEW), weights=weights))
    rows, params = np.arange(ROWS + NEW).repeat(weights), start(case)
    repeated = replace(case, data=case.take(rows))
    del repeated.data["weights"]
    options = {"lag": 1000, "tol": 1e-6} if how[0] == "filter" else {}
    weighted = answers(case, how, params, options, correction)
    weighted[0]["predict"] = weighted[0]["predict"][rows[:-NEW]]
    skip = () if how[0] == "filter" else ("predict", "extended", "extended llf")
    assert_agree(
        weighted, answers(repeated, how, params, options, correction), TOLERANCES[correction], skip
    )


def log_choose(n, k):
    return 0.0 if np.isnan(k) else np.log(np.arange(n - k + 1, n + 1) / np.arange(1, k + 1)).sum()


@given(cases(("regression",), numbers=False), st.sampled_from(METHODS))
@pytest.mark.slow
def test_two_categories_and_binary(case, how):
    assume("prior_cov" not in case.settings or how[1] in ("ep", "pfm", "mf"))
    ordered = Case("ordered", case.settings | {"categories": [0, 1]}, case.data)
    binary, two = (answers(x, how, start(case)) for x in (case, ordered))
    for name in ("predict", "forecast"):
        two[0][name] = two[0][name][:, 1]
    assert_agree(binary, two)


@given(cases(lags=False), st.sampled_from(METHODS), st.integers(1, ROWS - 5))
def test_a_gap_and_missing_rows(case, how, where):
    assume(how[1] in ("ep", "pfm", "mf"))
    case, kept = with_one_prior(case), np.delete(np.arange(ROWS + NEW), [where, where + 1])
    case.data["endog"][[where, where + 1]] = np.nan
    gap, params = replace(case, data=case.take(kept) | {"time": kept}), start(case)
    options = {"lag": 1000, "tol": 1e-6} if how[0] == "filter" else {}
    missing = answers(case, how, params, options)
    for name in ("mean", "cov", "predict"):
        missing[0][name] = missing[0][name][kept[:-NEW]]
    skip = () if how[0] == "filter" else ("predict", "extended", "extended llf")
    assert_agree(missing, answers(gap, how, params, options), 2e-4, skip)


@settings(max_examples=40)
@given(
    cases(lags=False, shared_periods=True), st.sampled_from(METHODS), st.randoms(), st.booleans()
)
@pytest.mark.slow
def test_rows_in_any_order(case, how, random, correction):
    is_particle = how[1] in PARTICLE_FILTERS
    assume(how[1] in ("ep", "pfm", "mf") or (is_particle and "prior_cov" not in case.settings))
    assume(not (is_particle and case.kind in ("correlated", "factor")))  # rows may tie in series 1
    order = np.r_[random.sample(range(ROWS), ROWS), ROWS + np.arange(NEW)]
    params, options = start(case), {"tol": 1e-7} if how == ("filter", "ep") else None
    first = answers(case, how, params, options, correction)
    first[0]["predict"] = first[0]["predict"][order[:ROWS]]
    skip = () if how[0] == "filter" else ("predict", "extended", "extended llf")
    second = answers(replace(case, data=case.take(order)), how, params, options, correction)
    assert_agree(first, second, TOLERANCES[correction], skip)


@given(cases(shared_periods=True, lags=False), st.sampled_from(FILTERS), st.integers(8, ROWS - 2))
def test_extending_and_filtering_at_once(case, method, cut):
    """The cut may fall within a period."""
    assume("prior_cov" not in case.settings or method == "ep")
    assume(suits(case, "filter", method))
    case, params = with_one_prior(case), start(case)
    whole, head = (CLASSES[case.kind](**case.take(slice(k)), **case.settings) for k in (None, cut))
    options = seeded(method, 200)
    with allowing(CollapseWarning), allowing(SpecificationWarning, match="probabilities are poor"):
        at_once = whole.filter(params, method, **options)
        first = head.filter(params, method, **options)
        later = first.extend(**case.take(slice(cut, None)))
    assert_allclose(later.filtered_state, at_once.filtered_state[:, -later.nperiods :], atol=1e-6)
    assert_allclose(later.predict(), at_once.predict()[cut:], atol=1e-7)
    assert first.llf_obs.sum() + later.llf == pytest.approx(at_once.llf_obs.sum(), abs=1e-6)


@st.composite
def of_other_families(draw, **options):
    """The first series is a logit or a count. Each has kernels of its own, so weights stay out."""
    case = draw(cases(("regression", "factor"), lags=False, numbers=False, **options))
    case.data.pop("weights", None)
    kind, y = (
        draw(st.sampled_from([None, "poisson", "negative_binomial"])),
        case.data["endog"][:, 0],
    )
    if kind is None:
        return replace(case, settings=case.settings | {"link": "logit"})
    y *= 1 + np.arange(len(y)) % draw(st.sampled_from([2, 30]))
    return replace(case, settings=case.settings | {"kinds": {0: kind}})


@settings(max_examples=10)
@given(of_other_families(), st.sampled_from(["smooth", "filter"]), st.integers(1, ROWS - 5))
@pytest.mark.slow
def test_a_gap_in_other_families(case, stage, where):
    test_a_gap_and_missing_rows.hypothesis.inner_test(case, (stage, "ep"), where)


@settings(max_examples=10)
@given(of_other_families(shared_periods=True), st.sampled_from(["smooth", "filter"]), st.randoms())
@pytest.mark.slow
def test_any_order_in_other_families(case, stage, random):
    test_rows_in_any_order.hypothesis.inner_test(case, (stage, "ep"), random, False)


# Each component, and the arguments of UnobservedComponentsProbit that say the same.
STRUCTURAL = [
    (Seasonal(4), {"seasonal": 4}),
    (Seasonal(3, stochastic=False), {"seasonal": 3, "stochastic_seasonal": False}),
    (Seasonal(5, harmonics=2), {"freq_seasonal": [{"period": 5, "harmonics": 2}]}),
    (Trend(), {"trend": True, "stochastic_trend": True}),
    (Trend(stochastic=False), {"trend": True}),
    (
        Cycle((6, 20)),
        {
            "cycle": True,
            "stochastic_cycle": True,
            "damped_cycle": True,
            "cycle_period_bounds": (6, 20),
        },
    ),
    (Autoregressive(1), {"autoregressive": 1}),
    (Autoregressive(2), {"autoregressive": 2}),
]
ORDER = [Trend, Seasonal, Cycle, Autoregressive]


def assert_same_fit(first, second):
    """Hold two models whose parameters correspond to one likelihood, estimate and error."""
    params = np.array(first.start_params)
    assert_allclose(second.start_params, params, rtol=1e-9)
    assert first.loglike(params) == pytest.approx(second.loglike(params), abs=1e-6)
    (one, warned), (other, also_warned) = caught(first.fit), caught(second.fit)
    assert one.llf == pytest.approx(other.llf, abs=2e-3)
    if FlatLikelihoodWarning not in warned | also_warned:
        assert warned == also_warned
        assert_allclose(one.bse, other.bse, rtol=0.02)
        gap = np.nan_to_num((one.params - other.params) / one.bse)
        assert_allclose(gap, 0, atol=0.02)
        assert_allclose(one.predict(), other.predict(), rtol=2e-3, atol=2e-3)


@st.composite
def samples(draw):
    """Outcomes with a drift, a season and some memory; a raw regressor; and other arguments."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10_000))), 120
    x = draw(st.sampled_from([rng.lognormal(size=n), rng.normal(1990, 9, n)]))
    signal = np.sin(np.arange(n) / 15) + np.sin(np.arange(n) / 1.8) + (x - x.mean()) / x.std()
    latent, kind = (
        signal + rng.normal(size=n),
        draw(st.sampled_from(["binary", "counts", "number"])),
    )
    data = {"endog": 1.0 * (latent > 0)}
    if kind == "counts":
        data = {"endog": rng.binomial(20, special.ndtr(latent / 2 - 1)), "trials": 20}
    elif kind == "number":
        data = {
            "endog": 500 + 40 * latent,
            "kinds": draw(st.sampled_from(["continuous", Censored(480)])),
        }
    if draw(st.booleans()):
        data["time"] = np.sort(rng.choice(n + 20, n, replace=False))
    return data, x


@given(
    samples(),
    st.lists(st.sampled_from(STRUCTURAL), min_size=1, max_size=2, unique_by=lambda x: type(x[0])),
    st.booleans(),
    st.booleans(),
)
@pytest.mark.slow
def test_components_and_their_structural_model(sample, chosen, drifts, has_regressor):
    (data, x), chosen = sample, sorted(chosen, key=lambda each: ORDER.index(type(each[0])))
    exog = np.c_[np.ones(len(x)), x] if has_regressor else None
    components = [component for component, _ in chosen]
    regression = DynamicProbit(**data, exog=exog, time_varying=[0] * drifts, components=components)
    options = {name: value for _, each in chosen for name, value in each.items()}
    options |= {"exog": x, "mle_regression": False} if has_regressor else {}
    structural = UnobservedComponentsProbit(**data, level=True, stochastic_level=drifts, **options)
    assert regression.param_names[drifts:] == structural.param_names[drifts:]
    assert_same_fit(regression, structural)


@given(samples())
@pytest.mark.slow
def test_every_spelling_of_an_autoregression(sample):
    data = sample[0]
    assume("kinds" not in data)
    coefficient = DynamicProbit(**data, dynamics="ar1", ar_mean=0)
    assert_same_fit(coefficient, UnobservedComponentsProbit(**data, autoregressive=1))
    no_level = {"time_varying": [], "prior_cov": 0.0}
    assert_same_fit(coefficient, DynamicProbit(**data, **no_level, components=[Autoregressive()]))
    as_factor = DynamicFactorProbit(**data).loglike([0.0, 0.5, 0.7])
    assert as_factor == pytest.approx(coefficient.loglike([0.25, 0.7]), abs=1e-6)
