"""Labels as people type them."""

import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from ssprobit.exceptions import SpecificationWarning, warn

_BLANKS = {"", "na", "n/a", "nan", "<na>"}
_PUNCTUATION = ".,;:*`\"'‘’“”"


def folded(label: Any) -> str:
    """Return what spellings that differ only in case, spaces or encoding have in common."""
    text = unicodedata.normalize("NFKC", label.decode() if isinstance(label, bytes) else str(label))
    return " ".join(text.replace("\0", " ").split()).casefold()


def letters(label: Any) -> str:
    """Like `folded`, without punctuation or Latin accents. It suits names, but not A+ and A-."""
    parts = unicodedata.normalize("NFD", folded(label))
    kept = "".join(x for x in parts if x not in _PUNCTUATION and not "\u0300" <= x <= "\u036f")
    return " ".join(kept.split()) if any(map(str.isalpha, kept)) else parts


def is_blank(label: Any) -> bool:
    return isinstance(label, str | bytes) and folded(label) in _BLANKS


def warn_of_near_duplicates(
    what: str, labels: Iterable[Any], key: Callable[[Any], str] = folded
) -> None:
    first: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and (other := first.setdefault(key(label), label)) != label:
            warn(
                f"{what} has both {other!r} and {label!r}, which differ only in case, spaces or "
                "marks. They are kept apart: if they are one, spell them alike.",
                SpecificationWarning,
            )
            return
