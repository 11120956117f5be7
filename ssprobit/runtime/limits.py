"""Sizes that are far beyond real use, and are refused before any work is done."""

from ssprobit.exceptions import BudgetError

LIMITS = {
    "states": 2_000,
    "competitors": 1_500,
    "lags": 1_000,
    "categories": 200,
    "steps": 5_000_000,
    "draws": 1_000_000,
    "trials in one distribution": 10_000_000,
}


def check_limit(what: str, count: float, cure: str) -> None:
    if count > LIMITS[what]:
        raise BudgetError(
            f"{count:,.0f} {what} are more than the limit of {LIMITS[what]:,}. {cure}"
        )
