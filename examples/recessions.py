"""US recessions from the yield spread a year earlier and last month's outcome, as in Kauppi and
Saikkonen (2008). Forecasts beyond a month integrate over the outcomes in between.

PATH is a CSV file with a row for each month and the columns month, recession (1 from the month
after an NBER peak through the trough), GS10 and TB3MS. FRED-MD publishes the two yields.
"""

import argparse

import pandas as pd

from csv_files import read
from ssprobit import DynamicProbit, backtest


def by_month(data):
    """Index the rows by month. Only the right reading of the dates leaves no gap."""
    for dayfirst in (False, True):
        dates = pd.to_datetime(data["month"], format="mixed", dayfirst=dayfirst)
        data = data.set_axis(pd.PeriodIndex(dates, freq="M", name=None)).sort_index()
        if data.index.equals(pd.period_range(data.index[0], periods=len(data))):
            return data
    raise ValueError("each month must appear once, with none left out, in a form such as 1985-01")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("path", metavar="PATH")
    path = parser.parse_args().path
    try:
        data = by_month(read(path, ["recession", "GS10", "TB3MS"], ["month"]))
        spread = (data["GS10"] - data["TB3MS"]).shift(12, freq="M").rename("spread")
        past = data.assign(spread=spread).iloc[12:]
        model = DynamicProbit.from_formula("recession ~ spread", past, lags=1, time_varying=[])
    except (OSError, KeyError, ValueError) as error:
        parser.exit(1, f"{__doc__}\nCannot use {path}: {error}\n")

    res, future = model.fit(), spread.iloc[-12:].to_frame()
    forecast = res.get_forecast(12, future)
    table = {"in recession": forecast.predicted_mean, "by then": forecast.prob_any_event()}
    print(res.summary(), pd.DataFrame(table).round(3), sep="\n\n")
    print(backtest(model, int(0.4 * len(past)), horizons=[1, 3, 12], refit_every=None).summary())

    res.plot_predict(end=future.index[-1], exog=future).savefig("recessions.png")
    print("Saved recessions.png")


if __name__ == "__main__":
    main()
