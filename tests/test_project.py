"""The docs, the examples and the shape of the package."""

import ast
import doctest
import re
import runpy
import subprocess
import sys

import pytest

import ssprobit
from cases import ROOT, regression

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = (
    "exceptions runtime system data distributions inference estimation results models evaluation"
)


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for block in blocks(page):
        if "distributed" in block:
            pytest.importorskip("distributed")
        exec(compile(block, page.name, "exec"), namespace)


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path
            assert target.exists()
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in target.read_text("utf-8").lower()


def test_the_docstring_example():
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    text = ssprobit.DynamicProbit.__doc__
    outcome = runner.run(parser.get_doctest(text, dict(vars(ssprobit)), "example", None, None))
    assert (outcome.failed, outcome.attempted) == (0, 2)


@pytest.mark.parametrize(
    "name", ["quickstart", "cac40", "filtering", "multivariate", "forecasting"]
)
def test_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y, exog = regression(40)
    table = exog.assign(cac40_up=y, nikkei_up=(exog["x"] > 0) * 1)
    table.to_csv("days.csv", sep=";", encoding="utf-16")
    monkeypatch.setattr(sys, "argv", [name, "days.csv"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert "Saved" in capsys.readouterr().out
    assert list(tmp_path.glob(f"{name}*.png"))


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(ssprobit.__all__) <= listed
    for name in ("ProbitResults", "ProbitPrediction", "MarginalEffects", "BacktestResults", "SUN"):
        assert {each for each in dir(getattr(ssprobit, name)) if each[0] != "_"} <= listed


def test_imports_run_one_way():
    layers = LAYERS.split()
    for path in (ROOT / "ssprobit").rglob("[!_]*.py"):
        layer = path.relative_to(ROOT / "ssprobit").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                package, *inner = (prefix + node.names[0].name).split(".")
                if package == "ssprobit":
                    assert layers.index(inner[0]) <= layers.index(layer), path
                if layer in ("inference", "distributions", "runtime", "system"):
                    assert package not in ("pandas", "statsmodels"), path


def test_importing_loads_no_plotting_library():
    code = "import sys, ssprobit; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
