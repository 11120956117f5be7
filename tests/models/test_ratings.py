"""PairedComparisonProbit, against a model that is written out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from cases import SMOOTHERS, assert_within, seeded
from ssprobit import (
    BudgetError,
    DataError,
    PairedComparisonProbit,
    ProbitMLEModel,
    SpecificationError,
    SpecificationWarning,
    backtest,
)

pytestmark = pytest.mark.usefixtures("interpreted")

RESULTS, PARAMS = ["A", "D", "H"], [0.6, 0.05, 0.4]


def league(n=160, clubs=9, seed=0):
    """Games on uneven days, among ever more clubs."""
    rng = np.random.default_rng(seed)
    day = np.sort(rng.integers(0, 900, n)) // 30 * 30
    skill = rng.normal(0, 0.8, clubs) + rng.normal(0, (0.05 / 365) ** 0.5, (900, clubs)).cumsum(0)
    first, second = np.transpose(
        [rng.choice(4 + (clubs - 3) * k // n, 2, replace=False) for k in range(n)]
    )
    home = 1.0 * (rng.random(n) < 0.7)
    lead = skill[day, first] - skill[day, second] + 0.3 * home + rng.normal(size=n)
    names = np.array([f"club {k}" for k in range(clubs)])
    return pd.DataFrame(
        {
            "result": np.array(RESULTS)[np.digitize(lead, [-0.4, 0.4])],
            "home": names[first],
            "away": names[second],
            "at_home": home,
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"),
        }
    )


def arguments(games):
    return {
        "first": games["home"],
        "second": games["away"],
        "exog": games[["at_home"]],
        "time": games["date"],
    }


def rated(games, **options):
    options = {"categories": RESULTS, "time_unit": "365D", "prior_cov": 2.0, **options}
    return PairedComparisonProbit(games["result"], **arguments(games), **options)


def by_hand(games, names, entry, skill, margin, persistence=1.0):
    columns = [1.0 * (games["home"] == x) - (games["away"] == x) for x in names]
    design, p = np.array([games["at_home"], *columns]), len(names) + 1
    model = ProbitMLEModel(
        games["result"], p, time=games["date"], time_unit="365D", categories=RESULTS
    )
    debut = [games["date"][x != 0].min() for x in columns]
    moving = np.array([[False, *(day >= x for x in debut)] for day in np.unique(games["date"])])
    steps = model.time_steps[:, None]
    gained = steps if persistence == 1 else (1 - persistence ** (2 * steps)) / (1 - persistence**2)
    for name, diagonal in (
        ("transition", persistence ** (steps * moving)),
        ("state_cov", skill * gained * moving),
    ):
        model[name] = (diagonal[:, None] * np.eye(p)).T
    model["design"], model["selection"], model.cut_points = (
        design[None],
        np.eye(p),
        [-margin, margin],
    )
    model.initialize_known(np.zeros(p), np.diag([2.0] + [entry] * len(names)))
    return model


@pytest.mark.parametrize(("persistence", "clubs"), [(1.0, 9), (0.7, 9), (1.0, 70), (0.7, 70)])
@pytest.mark.slow
def test_it_is_the_model_with_columns_of_plus_and_minus_one(persistence, clubs):
    games = league(160 if clubs < 10 else 500, clubs)
    model = rated(games, dynamics="random_walk" if persistence == 1 else "ar1")
    params = np.array(PARAMS if persistence == 1 else [0.6, 0.05, persistence, 0.4])
    ours, names = model.smooth(params), model.state_names[1:]
    theirs = by_hand(games, names, *PARAMS, persistence).smooth()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-7)
    early = ours.ratings("2020-06-15")  # before the covariances are stored
    for name in ("smoothed_state", "smoothed_state_cov"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6, err_msg=name)
    plain = theirs.filter(correction=False)  # as a field's filter is
    assert_allclose(ours.fittedvalues, plain.fittedvalues, atol=1e-6)

    for table, t in ((ours.ratings(), -1), (early, 5)):
        places = [1 + names.index(x) for x in table.index]
        centre = np.eye(len(places)) - 1 / len(places)
        cov = theirs.smoothed_state_cov[..., t][np.ix_(places, places)]
        assert_allclose(table["mean"], centre @ theirs.smoothed_state[places, t], atol=1e-6)
        assert_allclose(table["std dev"] ** 2, np.diag(centre @ cov @ centre), atol=1e-6)
        assert table["mean"].is_monotonic_decreasing
    played = games[games["date"] <= "2020-06-15"].melt("date", ["home", "away"]).groupby("value")
    assert early["games"].to_dict() == played.size().to_dict()
    assert early["last seen"].to_dict() == played["date"].max().to_dict()

    steps = 1e-5 * np.eye(len(params))
    ends = [[model.loglike(params + s * h, tol=1e-9) for s in (1, -1)] for h in steps]
    assert_allclose(model.score(params), np.subtract(*np.transpose(ends)) / 2e-5, 2e-3, 2e-3)


def test_sides_names_and_the_order_of_rows_change_nothing():
    games, rng = league(), np.random.default_rng(1)
    swapped = games.assign(home=games["away"], away=games["home"], at_home=-games["at_home"])
    swapped["result"] = games["result"].map({"A": "H", "D": "D", "H": "A"})
    other = games.where(pd.Series(rng.random(len(games)) < 0.5), swapped, axis=0).sample(
        frac=1, random_state=0
    )
    numbers = {f"club {k}": 100 - k for k in range(9)}
    other = other.assign(home=other["home"].map(numbers), away=other["away"].map(numbers))
    first, second = (rated(x, prior_cov=None).smooth(PARAMS) for x in (games, other))
    assert first.llf == pytest.approx(second.llf, abs=1e-6)
    pd.testing.assert_frame_equal(first.ratings().rename(numbers), second.ratings(), atol=1e-5)


@pytest.mark.slow
def test_newcomers_in_forecasts_and_updates():
    games = league()
    old, new = games[:95], games[95:]  # the cut falls within a day
    head, whole = rated(old).smooth(PARAMS), rated(games).smooth(PARAMS)
    assert len(head.ratings()) < len(whole.ratings())
    blind = rated(games.assign(result=old["result"])).smooth(PARAMS)
    expected = blind.predict(95, information_set="smoothed")
    assert_allclose(head.forecast(**arguments(new)), expected, atol=1e-5)

    strangers = head.forecast(first="x", second="y", exog={"at_home": [0]}, time="2030-01-01")
    assert strangers["H"].item() == pytest.approx(special.ndtr(-0.4 / (1 + 2 * 0.6) ** 0.5))

    saved = pickle.loads(pickle.dumps(head))
    extended = saved.extend(new["result"][:30], **arguments(new[:30]))
    extended = pickle.loads(
        pickle.dumps(extended.extend(new["result"][30:], **arguments(new[30:])))
    )
    for res in (
        saved.append(new["result"], **arguments(new)),
        extended,
        head.apply(games["result"], **arguments(games)),
    ):
        pd.testing.assert_frame_equal(res.ratings(), whole.ratings(), atol=1e-5)
        assert_allclose(res.filtered_state[:, -1], whole.filtered_state[:, -1], atol=2e-3)
        assert res.model.state_names == whole.model.state_names
    assert len(head.ratings()) == len(saved.ratings()) == head.model.k_states - 1


def test_players_add_up():
    first = [("a", "b"), ["c"], ("a", "c", "d"), "b"]
    second = pd.DataFrame([["c", "d"], ["a", None], ["b", "e"], ["e", "a"]])
    model = PairedComparisonProbit([1, 0, 1, 1], first, second)
    assert model.state_names == list("abcde")
    design = np.array([[1, 1, -1, -1, 0], [-1, 0, 1, 0, 0], [1, -1, 1, 1, -1], [-1, 1, 0, 0, -1]])
    written = ProbitMLEModel([1, 0, 1, 1], 5, design=design.T[None], transition=np.eye(5))
    written.initialize_known(np.zeros(5), 0.5 * np.eye(5))
    res, expected = pickle.loads(pickle.dumps(model.smooth([0.5, 0.0]))), written.smooth()
    assert res.llf == pytest.approx(expected.llf)
    ahead = expected.forecast(1, design=np.array([[1, 0, 0, -1, 1.0]]))
    assert_allclose(res.forecast(first=[("a", "e")], second=["d"]), ahead, atol=1e-5)


@pytest.mark.parametrize("method", SMOOTHERS)
@pytest.mark.slow
def test_every_smoother_gives_a_table(method):
    res = rated(league(60, 6)).smooth(PARAMS)
    other = res.smooth(method, **seeded(method, 2000)).ratings()
    assert_allclose(other["mean"][res.ratings().index], res.ratings()["mean"], atol=0.06)


def test_graded_results_and_scores():
    games = league(400)
    grades = np.random.default_rng(0).integers(0, 2, 400) * games["result"].map(
        {"A": -1, "D": 0, "H": 1}
    )
    grades += games["result"].map({"A": -1, "D": 0, "H": 1})
    sides = games["home"], games["away"]
    model = PairedComparisonProbit(grades, *sides, categories=range(-2, 3))
    assert model.param_names[2:] == ["margin.1", "margin.2"]
    mirrored = PairedComparisonProbit(-grades, *sides[::-1], categories=range(-2, 3))
    assert model.loglike([0.5, 1e-3, 0.3, 1]) == pytest.approx(
        mirrored.loglike([0.5, 1e-3, 0.3, 1])
    )
    assert PairedComparisonProbit(np.sign(grades) / 2 + 0.5, *sides).categories == [0, 0.5, 1]

    res = PairedComparisonProbit(grades, *sides, kinds="continuous").smooth([2.0, 0.0, 1.5])
    design = (pd.get_dummies(sides[0], dtype=float) - pd.get_dummies(sides[1], dtype=float))[
        res.ratings().index
    ].to_numpy()
    ridge = np.linalg.solve(design.T @ design + 0.75 * np.eye(9), design.T @ grades)
    assert_allclose(res.ratings()["mean"], ridge, atol=1e-8)


@pytest.mark.slow
def test_a_fit_a_posterior_and_a_backtest(monkeypatch):
    games = league(900, 12)
    model = PairedComparisonProbit.from_formula(
        "result ~ 0 + at_home",
        games,
        first="home",
        second="away",
        time="date",
        time_unit="365D",
        categories=RESULTS,
    )
    res = model.fit()
    assert res.param_names == ["sigma2.entry", "sigma2.skill", "margin"]
    assert_within(res.params, [0.64, 0.05, 0.4], res.bse, 3)
    text = str(res.summary())
    assert "the best 10 of 12" in text
    assert res.ratings().index[0] in text
    labels = [x.get_label() for x in res.plot_states().axes[0].lines]
    assert labels[:5] == res.ratings().index[:5].tolist()
    late = res.plot_ratings(["club 11"]).axes[0].lines[0]
    assert late.get_ydata()[-1] == pytest.approx(res.ratings()["mean"]["club 11"])
    assert (
        late.get_xdata()[0]
        == games["date"][(games[["home", "away"]] == "club 11").any(axis=1)].min()
    )

    post = model.fit_bayes(nsim=100, rng=0)
    assert_allclose(post.ratings()["mean"][res.ratings().index], res.ratings()["mean"], atol=0.1)
    fixture = games[-1:].assign(away="nobody").reset_index(drop=True)
    assert_allclose(post.forecast(exog=fixture), res.forecast(exog=fixture), atol=0.03)
    early, cov = post.ratings("2021-01-01"), post.smoothed_state_cov
    monkeypatch.setattr("ssprobit.results.mixture._LARGE", 0)
    waiting = post.smooth()
    pd.testing.assert_frame_equal(waiting.ratings("2021-01-01"), early)
    assert_allclose(waiting.smoothed_state_cov, cov, atol=1e-9)

    for window in (None, 20):
        test = backtest(model, "2021-06-01", params=res.params, window=window)
        scores = test.scores()["log_score"][1]
        assert scores["model"] > max(scores["static"], scores["frequency"]) + 0.03
    old = games[games["date"] < "2021-06-01"]
    day = games[games["date"] == games["date"][len(old)]]
    expected = rated(old).smooth(PARAMS).forecast(**arguments(day))
    found = backtest(rated(games), "2021-06-01", params=PARAMS).forecasts["probability"]
    assert_allclose(found[: expected.size], np.ravel(expected), atol=1e-3)


def test_bad_names():
    y, home, away = [1, 0, 1], ["Spain", "Wales", "Peru"], ["Peru", "Spain", "Wales"]
    with pytest.warns(SpecificationWarning, match="'Spain' and 'spain '"):
        PairedComparisonProbit(y, home, ["Peru", "spain ", "Wales"])
    res = PairedComparisonProbit(y, home, away).smooth([1.0, 0.1])
    with pytest.warns(SpecificationWarning, match="'Wales' and 'WALES'"):
        res.forecast(first=["WALES"], second=["Peru"])
    with pytest.warns(SpecificationWarning, match="spaces or marks"):
        PairedComparisonProbit([1, 0], ["Cura\u00e7ao", "Peru"], ["Peru", "Curac\u0327ao"])
    for other in ("Per\u00fa", "Peru.", "*Peru*", '"Peru"'):
        with pytest.warns(SpecificationWarning, match="spaces or marks"):
            PairedComparisonProbit([1, 0], [other, "Wales"], ["Wales", "Peru"])
    PairedComparisonProbit([1, 0], ["1.1", "C++"], ["11", "C"])  # these are not alike
    for second, message in [
        (["Peru", "Wales", "Spain"], "'Wales' plays itself.*row 1"),
        (["Peru", "Spain", None], "second lacks a name at row 2"),
        (["Peru", " ", "Wales"], "row 1"),
        (["Peru", ("Spain", np.nan), "Wales"], "row 1"),
        ("away", "from_formula"),
    ]:
        with pytest.raises(DataError, match=message):
            PairedComparisonProbit(y, home, second)
    with pytest.raises(DataError, match="plays itself"):
        res.forecast(first=["Peru"], second=["Peru"])
    with pytest.raises(DataError, match="Pass second="):
        res.forecast(first=["Peru"])
    with pytest.raises(DataError, match="categories="):
        PairedComparisonProbit(RESULTS, home, away)
    with pytest.raises(BudgetError, match="20,001 competitors"):
        PairedComparisonProbit(np.ones(20_000), np.arange(20_000), np.arange(1, 20_001))


def games_by_winner():
    sides = np.sort(np.random.default_rng(0).random((60, 6)).argsort()[:, :4])
    return pd.DataFrame(np.array(list("ABCDEF"))[sides], columns=["a", "c", "b", "d"]).assign(won=1)


def test_games_listed_by_their_winner_need_no_intercept():
    games, sides, params = games_by_winner(), {"first": "a", "second": "b"}, [1.0, 0.01]
    res = PairedComparisonProbit.from_formula("won ~ 0", games, **sides).smooth(params)
    plain = PairedComparisonProbit(games["won"], games["a"], games["b"]).smooth(params)
    new = games[:2].reset_index(drop=True)
    assert_allclose(res.forecast(exog=new), plain.forecast(first=new["a"], second=new["b"]))
    assert res.append(new.set_axis([60, 61])).ratings().index[0] == "A"
    assert_allclose(
        backtest(res.model, 40, params=params).scores()["hit_rate"], [1, 0.5, 0.5], atol=0.1
    )
    assert "nan" not in res.plot_diagnostics().axes[3].get_title()
    assert res.append(pytest.importorskip("pyarrow").table(new.to_dict("list"))).nobs == 62
    for result in (1, 0, [1, 0.5] * 30):
        with pytest.raises(SpecificationError, match="never loses"):
            PairedComparisonProbit.from_formula("won ~ 1", games.assign(won=result), **sides)


def test_a_side_may_name_several_columns():
    games, params = games_by_winner(), [1.0, 0.01]
    named = PairedComparisonProbit.from_formula(
        "won ~ 0", games, first=["a", "c"], second=("b", "d")
    )
    tables = {"first": games[["a", "c"]], "second": games[["b", "d"]]}
    plain = PairedComparisonProbit(games["won"], **tables).smooth(params)
    new = {side: table[:3].to_numpy() for side, table in tables.items()}
    assert_allclose(
        named.smooth(params).forecast(exog=games[:3].to_dict("list")), plain.forecast(**new)
    )
    with pytest.raises((ValueError, KeyError), match="'e'"):
        PairedComparisonProbit.from_formula("won ~ 0", games, first=["a", "e"], second="b")


@pytest.mark.parametrize(
    "container",
    [
        list,
        tuple,
        np.array,
        pd.Series,
        pd.Index,
        pd.Categorical,
        pd.array,
        pd.DataFrame,
        lambda values: pytest.importorskip("polars").Series(values),
        lambda values: pytest.importorskip("pyarrow").array(values),
        lambda values: pytest.importorskip("pyarrow").chunked_array([values]),
    ],
)
@pytest.mark.parametrize("results", [[1, 0, 1], [1.0, 0.5, 0.0], ["1", "0.5", "0"]])
def test_every_container_of_games(container, results):
    columns = {"endog": results * 4, "first": list("ABC") * 4, "second": list("BCA") * 4}
    columns.update(time=list(range(12)), weights=[1, 2] * 6, offset=[0.1] * 12)
    plain = PairedComparisonProbit(**columns)
    model = PairedComparisonProbit(**{name: container(x) for name, x in columns.items()})
    res, expected = (each.smooth(plain.start_params) for each in (model, plain))
    assert res.llf == pytest.approx(expected.llf)
    new = {"first": ["A", "B"], "second": ["C", "Z"], "time": [12, 13], "offset": [0.0, 0.0]}
    assert_allclose(
        res.forecast(**{k: container(x) for k, x in new.items()}), expected.forecast(**new)
    )


def test_a_dirty_result_is_blamed_on_its_row():
    results = np.array([1, 0, 0.5] * 10, dtype=object)
    results[17] = "#DIV/0!"
    with pytest.raises(DataError, match="'#DIV/0!' at row 17"):
        PairedComparisonProbit(results, list("ABC") * 10, list("BCA") * 10)
