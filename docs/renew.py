"""Run the code in the README and the manual, and write its output and figures into the pages.

    python docs/renew.py [PAGE ...]

A page's Python blocks run in order, in one namespace. What a block prints, and any warning of
ours, goes in a ``text`` block right after it.
If an image comes next, the block's last figure is saved to that image's path.
"""

import contextlib
import io
import math
import os
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path
from types import ModuleType

import matplotlib
import pandas as pd

from ssprobit import SSProbitWarning

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<path>[^)]*)\)\n)?",
    re.DOTALL,
)
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.(\d+))?(?:e([-+]\d+))?(?![\w.])")
# Other versions of NumPy and SciPy may move a number by this share, or in its last digit.
SLACK, LAST_DIGITS = 0.01, 2


def run(page, save_figures=False):
    """Return the page's text with the output of each block as it is now."""
    from matplotlib import pyplot

    def renewed(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("always", SSProbitWarning)
            warnings.showwarning = _print_warning
            exec(compile(block["code"], page.name, "exec"), vars(module))
        if block["path"] and not pyplot.get_fignums():
            raise ValueError(f"The code before {block['path']} draws no figure.")
        if block["path"] and save_figures:
            pyplot.gcf().savefig(page.parent / block["path"], dpi=80, metadata={"Software": None})
        pyplot.close("all")
        lines = "\n".join(line.rstrip() for line in printed.getvalue().strip("\n").splitlines())
        output = f"\n```text\n{lines}\n```\n" if lines else ""
        return f"```python\n{block['code']}```\n{output}{block['image'] or ''}"

    module = sys.modules["manual"] = ModuleType("manual")  # where pickles find a page's classes
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        return BLOCK.sub(renewed, page.read_text("utf-8"))


def _print_warning(message, category, *_):
    if issubclass(category, SSProbitWarning):
        print(textwrap.fill(f"{category.__name__}: {message}", 96, subsequent_indent="    "))


def stale_lines(old, new):
    """Return the pairs of lines that differ in their words, or by more than rounding."""
    old, new = ([x for x in each.splitlines() if x.strip("=- ")] for each in (old, new))
    found = [pair for pair in zip(old, new, strict=False) if not _agree(*pair)]
    return found or [(old[len(new) :], new[len(old) :])] * (len(old) != len(new))


def _agree(old, new):
    if NUMBER.sub("#", old).split() != NUMBER.sub("#", new).split():
        return False
    for was, now in zip(NUMBER.finditer(old), NUMBER.finditer(new), strict=True):
        digit = 10.0 ** (int(was[2] or 0) - len(was[1])) if was[1] else 0.0
        if not math.isclose(
            float(was[0]), float(now[0]), rel_tol=SLACK, abs_tol=LAST_DIGITS * digit
        ):
            return False
    return True


def main():
    matplotlib.use("Agg")
    pages = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)  # for the files that a page saves
        for page in pages:
            page.write_text(run(page, save_figures=True), "utf-8")
        os.chdir(DOCS)


if __name__ == "__main__":
    main()
