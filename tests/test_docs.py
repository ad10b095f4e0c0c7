"""The README, the manual and the docstrings' examples, run in float32 unless they turn on float64.

A page's `python` blocks run one after another. Blocks fenced `py` are not run.
"""

import ast
import doctest
import importlib
import inspect
import os
import re
import sys
import textwrap
import types
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jaxsupport as js

pytestmark = pytest.mark.plumbing

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\b.*\n((?s:.*?))^\1```", re.MULTILINE)


def blocks(text):
    """Each block, padded with empty lines so that a traceback gives the page's own line numbers."""
    return ["\n" * text.count("\n", 0, m.start(2)) + textwrap.dedent(m[2]) for m in BLOCK.finditer(text)]


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if blocks(page.read_text("utf-8"))
]


def docstrings_with_examples():
    """They are read from the source, so that collecting them imports no extra."""
    for file in sorted(ROOT.glob("jaxsupport/**/*.py")):
        source = file.read_text("utf-8")
        for node in ast.walk(ast.parse(source)) if ">>>" in source else []:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and ">>>" in (ast.get_docstring(node) or ""):
                name = f"{file.relative_to(ROOT / 'jaxsupport').as_posix()}:{node.name}"
                yield pytest.param(ast.get_docstring(node), str(file), node.body[0].lineno - 1, id=name)


def skip_without_extras(code):
    if not os.environ.get("CI"):  # The `test` extra leaves these out.
        for package in re.findall(r"\b(?:import|from) (?:jaxsupport\.interop\.)?(torch|pyepo)\b", code):
            pytest.importorskip(package)


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    """A fresh module in an empty folder, in float32. Changes to JAX or the environment are undone."""
    settings, environment = dict(jax.config.values), dict(os.environ)
    jax.config.update("jax_enable_x64", False)
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield vars(module)
    plt.close("all")
    for name, value in settings.items():
        if jax.config.values[name] != value:
            jax.config.update(name, value)
    os.environ.clear()
    os.environ.update(environment)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.parent != ROOT)) for page in PAGES],
)
def test_a_page_runs(page, namespace):
    for block in blocks(page.read_text("utf-8")):
        skip_without_extras(block)
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.slow
@pytest.mark.parametrize(("docstring", "file", "line"), list(docstrings_with_examples()))
def test_a_docstrings_example_runs(docstring, file, line, namespace):
    skip_without_extras(docstring)
    example = doctest.DocTestParser().get_doctest(docstring, namespace, "the example", file, line)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, attempted) == (0, docstring.count(">>>"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "module", ["", ".penalties", ".learn", ".plot", ".interop.cvxpy", ".interop.torch", ".interop.pyepo"]
)
def test_each_public_call_has_an_example(module):
    """What the calls return needs none, and that of a method's `step` shows its `init` too."""
    skip_without_extras(f"import jaxsupport{module}")
    package = importlib.import_module(f"jaxsupport{module}")
    public = {name: getattr(package, name) for name in package.__all__}
    if package is js:
        methods = [js.lp.dual, js.lp.adaptive, *filter(inspect.ismodule, public.values())]
        public |= {method.__name__: method.step for method in methods if "init" in method.__all__}
    returned = ("Solution", "Tensors", "Outcome", "Result", "Penalty")
    calls = {name: call for name, call in public.items() if callable(call) and not name.endswith(returned)}
    assert calls
    assert [name for name, call in calls.items() if ">>>" not in call.__doc__] == []


def test_blocks_are_found_at_their_own_lines():
    page = "```py\nno\n```\n\n```python\na = 1\n```\n\n- item\n\n    ```python\n    b = 2\n    ```\n"
    assert blocks(page) == ["\n" * 5 + "a = 1\n", "\n" * 11 + "b = 2\n"]
    assert ROOT / "README.md" in PAGES


def test_the_api_page_has_every_public_name():
    documented = re.findall(r"^::: jaxsupport\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert set(js.__all__) <= set(documented)


def test_ci_runs_the_test_command_of_the_readme_and_all_that_it_leaves_out():
    (arguments,) = re.findall(r"&& \.venv/bin/pytest (.*)", (ROOT / "README.md").read_text("utf-8"))
    script = (ROOT / ".ci" / "run").read_text("utf-8")
    assert f'"$bin/pytest" {arguments}\n' in script
    assert f'"$bin/pytest" {arguments} --durations'.replace('"not slow"', "slow") in script


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "finding"),
    [
        ("battery", "365 days are scheduled"),
        ("e_coli", "18 reactions are essential"),
        ("nodal_prices", "10,000 scenarios can be served"),
        ("quantile_path", "The path is OPTIMAL"),
        ("uncertain_demand", "Planning for the distribution saves 24%"),
    ],
)
def test_a_tutorials_script_draws_its_picture(script, finding, namespace, tmp_path, capsys):
    """It is here because it shares its compiled programs with its page."""
    importlib.import_module(f"examples.{script}").main(tmp_path)
    assert finding in capsys.readouterr().out
    assert [plt.imread(picture).std() > 0 for picture in tmp_path.glob("*.png")] == [True]
