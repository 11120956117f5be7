"""A summary as text, CSV, HTML and LaTeX. Names come through each of them as plain text."""

import csv
import html
import io
import textwrap
from collections.abc import Iterator

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ssprobit.data.regressors import is_number

_LEAST_WIDTH, _GUTTER = 78, 2
_LATEX = {
    **{ord(each): f"\\{each}" for each in "_%&#${}"},
    **{ord(each): f"{{{each}}}" for each in "[]"},  # which after a line break would be a length
    **str.maketrans(
        {
            "\\": r"\textbackslash{}",
            "^": r"\textasciicircum{}",
            "~": r"\textasciitilde{}",
            "<": r"\textless{}",
            ">": r"\textgreater{}",
            "|": r"\textbar{}",
            '"': r"\texttt{\char34}",
            "*": "{*}",
        }
    ),
}


class Tables(Summary):
    """statsmodels' own forms would give each table its own width, and escape too little."""

    def __init__(self, tables: list[SimpleTable], notes: list[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt = tables, "\n".join(["Notes:", *notes]) if notes else None

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        grids = [_cells(table) for table in self.tables]
        width = max(_LEAST_WIDTH, *(sum(_widths(grid)) for grid in grids))
        blocks = ["\n".join(_text(*each, width)) for each in zip(self.tables, grids, strict=True)]
        notes = [textwrap.fill(note, width, subsequent_indent="    ") for note in self._notes]
        return "\n\n".join([*blocks, "\n".join(notes)] if notes else blocks)

    def as_csv(self) -> str:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for table in self.tables:
            rows = [[table.title or ""], *_cells(table, one_line=False)]
            writer.writerows([[_inert(cell) for cell in row] for row in rows] + [[]])
        writer.writerows([note] for note in self._notes)
        return text.getvalue()

    def as_html(self) -> str:
        lines = []
        for table in self.tables:
            lines += [
                '<table class="simpletable">',
                f"<caption>{html.escape(table.title or '')}</caption>",
            ]
            for row, cells in zip(table, _cells(table), strict=True):
                tags = [
                    "th" if cell.datatype in ("header", "stub", "empty") else "td" for cell in row
                ]
                pairs = zip(tags, map(html.escape, cells), strict=True)
                lines.append(f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for tag, cell in pairs)}</tr>")
            lines.append("</table>")
        return "\n".join(lines) + "".join(f"<br/>{html.escape(note)}" for note in self._notes)

    def as_latex(self) -> str:
        blocks = []
        for table in self.tables:
            grid = _cells(table)
            rows = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in grid]
            rows[1:1] = [r"\midrule"] * _has_header(table)
            align = "".join("l" if is_stub else "r" for is_stub in _stubs(table))
            title = " ".join((table.title or "").split()).translate(_LATEX)
            head = [
                r"\begin{center}",
                rf"\textbf{{{title}}}\par",
                rf"\begin{{tabular}}{{{align}}}",
                r"\toprule",
            ]
            blocks.append(
                "\n".join([*head, *rows, r"\bottomrule", r"\end{tabular}", r"\end{center}"])
            )
        return "\n\n".join([*blocks, *(note.translate(_LATEX) for note in self._notes)])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()


def _cells(table: SimpleTable, one_line: bool = True) -> list[list[str]]:
    cells = [[str(cell.data).strip() for cell in row] for row in table]
    return [[" ".join(x.splitlines()) for x in row] for row in cells] if one_line else cells


def _stubs(table: SimpleTable) -> list[bool]:
    return [cell.datatype == "stub" for cell in table[-1]]


def _has_header(table: SimpleTable) -> bool:
    return any(cell.datatype == "header" for cell in table[0])


def _widths(grid: list[list[str]]) -> list[int]:
    return [
        max(map(len, column)) + _GUTTER * (j > 0)
        for j, column in enumerate(zip(*grid, strict=True))
    ]


def _text(table: SimpleTable, grid: list[list[str]], width: int) -> Iterator[str]:
    widths, stubs = _widths(grid), _stubs(table)
    numbers = [j for j, is_stub in enumerate(stubs) if not is_stub]
    for k in range(width - sum(widths)):
        widths[numbers[k % len(numbers)]] += 1
    yield " ".join((table.title or "").split()).center(width).rstrip()
    yield "=" * width
    for i, row in enumerate(grid):
        cells = zip(row, widths, stubs, strict=True)
        yield "".join(
            (" " * _GUTTER * (j > 0) + x).ljust(w) if is_stub else x.rjust(w)
            for j, (x, w, is_stub) in enumerate(cells)
        ).rstrip()
        if i == 0 and _has_header(table):
            yield "-" * width
    yield "=" * width


def _inert(cell: str) -> str:
    """A spreadsheet would run text that starts as a formula does."""
    return (
        f"'{cell}"
        if cell.startswith(("=", "+", "-", "@")) and len(cell) > 1 and not is_number(cell)
        else cell
    )
