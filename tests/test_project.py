"""The docs, the examples and the shape of the package."""

import ast
import copy
import doctest
import graphlib
import inspect
import pickle
import re
import runpy
import subprocess
import sys

import pandas as pd
import pytest

import ssprobit
from cases import ROOT, regression
from ssprobit.runtime.cache import COMPILED_LAYERS

RENEW = runpy.run_path(str(ROOT / "docs" / "renew.py"))
PAGES = RENEW["PAGES"]
# From the bottom up. A module ranks by the longest of these that starts its path.
LAYERS = """
    exceptions runtime distributions core data inference.records inference.beliefs
    inference.gaussian inference.ep inference.panel inference.conditioning inference.exact
    inference.variational inference.sampling inference.particles inference inference.prediction
    formats specification estimation
    results models.frozen models.replay models.base models evaluation precompiling
"""
DOORS = ("smoothers", "filters", "likelihoods", "records", "beliefs", "signals", "prediction")
PUBLIC_CLASSES = [name for name in ssprobit.__all__ if inspect.isclass(getattr(ssprobit, name))]


@pytest.mark.parametrize(
    "page", [x for x in PAGES if "```python" in x.read_text("utf-8")], ids=lambda page: page.name
)
def test_the_docs_show_what_their_code_prints(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "distributed" in (text := page.read_text("utf-8")):
        pytest.importorskip("distributed")
    assert not RENEW["stale_lines"](text, RENEW["run"](page)), "run python docs/renew.py"


def test_stale_output_is_noticed():
    shown, stale = "growth  -0.512  1.0e-03\nrows 201", RENEW["stale_lines"]
    assert not stale(shown, "growth -0.513 1.1e-03\nrows 201")
    for old, new in (("0.512", "0.530"), ("growth", "x"), ("e-03", "e-02"), ("\nrows 201", "")):
        assert stale(shown, shown.replace(old, new))


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path
            assert target.exists()
            if anchor:
                text = target.read_text("utf-8").lower().replace("'", "")
                assert f"# {anchor.replace('-', ' ')}\n" in text


@pytest.mark.parametrize(
    "name", [x for x in PUBLIC_CLASSES if not issubclass(getattr(ssprobit, x), Exception)]
)
def test_the_docstring_examples(name):
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner()
    text = getattr(ssprobit, name).__doc__
    outcome = runner.run(parser.get_doctest(text, dict(vars(ssprobit)), "example", None, None))
    assert outcome.failed == 0 < outcome.attempted


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (ROOT / "examples").glob("*.py")} - {"csv_files"})
)
@pytest.mark.slow
def test_examples_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y, exog = regression(40)
    table = exog.assign(cac40_up=y, nikkei_up=(exog["x"] > 0) * 1)
    months = pd.period_range("2000-01", periods=40, freq="M").strftime("01/%m/%Y")
    table = table.assign(month=months, recession=y, GS10=4 + exog["x"], TB3MS=3.5).round(2)
    table.to_csv("days.csv", sep=";", decimal=",", encoding="utf-16")
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, "days.csv"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert "Saved" in capsys.readouterr().out
    assert list(tmp_path.glob(f"{name}*.png"))


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(ssprobit.__all__) <= listed
    reference = (ROOT / "docs" / "reference.rst").read_text("utf-8")
    assert set(ssprobit.__all__) <= set(reference.split())
    for name in (
        "ProbitResults",
        "PosteriorResults",
        "ProbitPrediction",
        "ProbitTotal",
        "MarginalEffects",
        "BacktestResults",
        "SUN",
    ):
        assert {each for each in dir(getattr(ssprobit, name)) if each[0] != "_"} <= listed


def imports():
    """Map each module to those that it imports, if only for annotations."""
    package, found = ROOT / "ssprobit", {}
    paths = {
        ".".join(path.relative_to(package).with_suffix("").parts): path
        for path in package.rglob("[!_]*.py")
    }
    for module, path in paths.items():
        tree, found[module] = ast.parse(path.read_text("utf-8")), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    full = f"{node.module}.{alias.name}".removeprefix("ssprobit.")
                    found[module].add(full if full in paths else full.rpartition(".")[0])
    return found


def rank(module):
    layers = LAYERS.split()
    return layers.index(max((x for x in layers if f"{module}.".startswith(f"{x}.")), key=len))


def test_imports_run_one_way():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, used in graph.items():
        for other in used & set(graph):
            assert rank(other) <= rank(module), (module, other)
            if other.startswith("inference.") and not module.startswith("inference."):
                assert other.split(".")[1] in DOORS, (module, other)
        if module.startswith(COMPILED_LAYERS):
            assert not {each.split(".")[0] for each in used} & {"pandas", "statsmodels", "data"}
        else:
            assert "runtime.compiled" not in used, "the cache would miss edits to its kernels"


@pytest.mark.parametrize("name", PUBLIC_CLASSES)
def test_public_classes_show_their_source(name):
    assert inspect.getsource(getattr(ssprobit, name)).count(f"class {name}") == 1


def test_small_public_objects_copy_and_pickle_under_public_names():
    sun = ssprobit.SUN([0.0], [[1.0]], [[0.5]], [0.0], [[1.0]])
    for each in (ssprobit.Estimate(1.0, 2.0), sun):
        stream = pickle.dumps(each)
        assert b"ssprobit." not in stream
        for twin in (pickle.loads(stream), copy.copy(each), copy.deepcopy(each)):
            assert (type(twin), repr(twin)) == (type(each), repr(each))


@pytest.mark.slow
def test_importing_loads_no_plotting_library():
    code = "import sys, ssprobit; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
