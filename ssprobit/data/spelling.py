"""Labels as people type them."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from ssprobit.exceptions import SpecificationWarning, warn

_BLANKS = {"", "na", "n/a", "nan", "<na>"}


def folded(label: Any) -> str:
    """Return what spellings that differ only in case, spaces or encoding have in common."""
    text = unicodedata.normalize("NFKC", label.decode() if isinstance(label, bytes) else str(label))
    return " ".join(text.replace("\0", " ").split()).casefold()


def is_blank(label: Any) -> bool:
    return isinstance(label, str | bytes) and folded(label) in _BLANKS


def warn_of_near_duplicates(what: str, labels: Iterable[Any]) -> None:
    first: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and (other := first.setdefault(folded(label), label)) != label:
            warn(
                f"{what} has both {other!r} and {label!r}, which differ only in case, spaces or "
                "encoding. They are kept apart: if they are one, spell them alike.",
                SpecificationWarning,
            )
            return
