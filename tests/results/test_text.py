"""Names come through every summary and figure as text."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from ssprobit import DynamicProbit, backtest

NAMES = ['a,"b"', "<i>x</i> & y", "$5^2_{$", "=1+1", "two\nlines"]
RNG = np.random.default_rng(0)
MODEL = DynamicProbit(
    pd.Series(RNG.random(60) < 0.5, name="$y^$"),
    pd.DataFrame(RNG.normal(size=(60, 5)), columns=NAMES),
    time_varying=NAMES[2:3],
)


@pytest.fixture(scope="module")
def res():
    return MODEL.smooth([0.01])


@pytest.fixture(scope="module", params=["results", "posterior", "effects"])
def summary(request, res):
    if request.param == "posterior":
        return MODEL.fit_bayes(nsim=100, rng=0).summary()
    return res.summary() if request.param == "results" else res.get_margeff().summary()


def test_csv_keeps_each_name_in_a_cell_that_is_no_formula(summary):
    first = {row[0] for row in csv.reader(io.StringIO(summary.as_csv())) if row}
    assert {*NAMES[:3], "'=1+1", NAMES[4]} <= first


def test_html_is_well_formed_and_keeps_the_names(summary):
    page = ElementTree.fromstring(f"<div>{summary.as_html()}</div>")
    assert set(NAMES[:4]) <= {cell.text for cell in page.iter("th")}


def test_latex_escapes_the_names(summary):
    assert r"\$5\textasciicircum{}2\_\{\$" in summary.as_latex()
    assert r"\textless{}i\textgreater{}x\textless{}/i\textgreater{} \& y" in summary.as_latex()


def test_tables_have_one_width_and_a_title_each(summary):
    assert len({len(x) for x in summary.as_text().splitlines() if set(x) == {"="}}) == 1
    titles = [table.title for table in summary.tables]
    assert all(titles)
    assert len(set(titles)) == len(titles)


def test_figures_draw_names_that_are_not_valid_mathematics(res):
    figures = [res.plot_states(), res.plot_predict(), res.plot_diagnostics()]
    figures += [res.get_margeff().plot(), backtest(MODEL, 50, params=[0.01]).plot()]
    for figure in figures:
        figure.canvas.draw()
    assert figures[0].axes[0].get_title() == NAMES[2]


def test_a_static_model_says_what_its_likelihood_is():
    default, text = (
        DynamicProbit(MODEL.endog, MODEL.exog, time_varying=[], prior_cov=x)
        .fit()
        .summary()
        .as_text()
        for x in (None, 3.0)
    )
    assert "HQIC" in default and "Marginal" not in default
    assert "Log Marginal Likelihood" in text
    assert "HQIC" not in text
