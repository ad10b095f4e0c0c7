"""The `python` blocks of the README and the manual, run page by page. Blocks fenced `py` are not run."""

import importlib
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


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    """A fresh module in an empty folder. What a page changes in JAX or the environment is put back."""
    settings, environment = dict(jax.config.values), dict(os.environ)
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
        if not os.environ.get("CI"):  # The `test` extra leaves these out.
            for package in re.findall(r"^(?:import|from) (torch|pyepo)\b", block, re.MULTILINE):
                pytest.importorskip(package)
        exec(compile(block, str(page), "exec"), namespace)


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
    [("e_coli", "18 reactions are essential"), ("nodal_prices", "10,000 scenarios can be served")],
)
def test_a_tutorials_script_draws_its_picture(script, finding, namespace, tmp_path, capsys):
    """It is here because it shares its compiled programs with its page."""
    importlib.import_module(f"examples.{script}").main(tmp_path)
    assert finding in capsys.readouterr().out
    assert [plt.imread(picture).std() > 0 for picture in tmp_path.glob("*.png")] == [True]
