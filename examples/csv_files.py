"""Read a CSV file as a spreadsheet may have saved it, for the examples that take a path."""

import io
import re
from pathlib import Path

import pandas as pd


def read(path, numbers, texts=()):
    """Return these columns, whose names may be in any case, from under any title lines."""
    raw = Path(path).read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines, wanted = raw.decode(encoding, "replace").splitlines(), [*texts, *numbers]
    headers = [k for k, x in enumerate(lines) if all(name.lower() in x.lower() for name in wanted)]
    if not headers:
        raise ValueError(f"no line names all of the columns {wanted}")
    separator = max(",;\t|", key=lines[headers[0]].count)
    text = io.StringIO("\n".join(lines[headers[0] :]))
    data = pd.read_csv(text, sep=separator, dtype=str, skipinitialspace=True, index_col=False)
    names = {name.lower(): name for name in wanted}
    data = data.rename(columns=lambda name: names.get(name.strip().lower(), name))[wanted]
    data = data.apply(lambda column: column.str.strip()).replace("", None).dropna(how="all")
    if data.empty:
        raise ValueError("it has no rows under its header")
    for name in numbers:
        data[name] = [_number(name, cell) for cell in data[name]]
    return data.reset_index(drop=True)


def _number(name, cell):
    if pd.isna(cell):
        return float("nan")
    try:  # a comma before three digits could be either kind of mark
        return float(re.sub(r",(?!\d{3}$)", ".", cell))
    except ValueError:
        raise ValueError(
            f"the column {name} holds {cell!r}, where it needs a plain number"
        ) from None
