"""Checks on the options that users pass."""

import difflib
import inspect
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any


def listed(names: Iterable[Any]) -> str:
    """Quote and join names for a message."""
    return ", ".join(repr(name) for name in names)


def suggestion(given: Any, known: Iterable[Any]) -> str:
    """Return a sentence that offers the nearest name, if one is near."""
    near = difflib.get_close_matches(str(given), [str(name) for name in known], 1)
    return f" Did you mean {near[0]!r}?" if near else ""


def stated(**arguments: Any) -> dict[str, Any]:
    """Return the arguments that are not None."""
    return {name: value for name, value in arguments.items() if value is not None}


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise UnknownOptionError(
            f"Unknown {name} {value!r}.{suggestion(value, choices)} "
            f"Choose one of {listed(choices)}."
        )
    return value


def pick(kind: str, key: Any, names: Sequence[Any]) -> int:
    """Return the position of something that is given by name or by position."""
    if key in names:
        return names.index(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise ValueError(
        f"Unknown {kind} {key!r}.{suggestion(key, names)} Choose from {listed(names)}."
    )


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_positive(name: str, value: Any) -> float:
    """Return `value` if it is a positive number."""
    if not isinstance(value, Real) or not float(value) > 0:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_alpha(alpha: Any) -> float:
    """Return `alpha` if it is a significance level."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
    return float(alpha)


def interval_levels(alpha: Any) -> tuple[float, float]:
    """Return the probabilities below the two ends of a central interval."""
    tail = check_alpha(alpha) / 2
    return tail, 1 - tail


@cache
def option_names(function: Callable[..., Any]) -> tuple[str, ...]:
    """Return the keyword-only arguments of `function`, which are its options."""
    parameters = inspect.signature(function).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


def check_options(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse options that `owner` does not have."""
    unknown = [name for name in given if name not in known]
    if unknown:
        offer = f"Its options are {listed(known)}." if known else "It takes no options."
        near = suggestion(unknown[0], known)
        raise UnknownOptionError(f"Unknown option {listed(unknown)} for {owner}.{near} {offer}")


class UnknownOptionError(TypeError, ValueError):
    """A bad keyword to Python, and a bad value to statsmodels; either handler catches it."""
