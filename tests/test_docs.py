"""The manual builds, its examples run, and what it lists is what there is."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import nestglm as ng
from nestglm.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    blocks = re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", text_of(page))
    return [(kind, code) for kind, code in blocks if kind == "python" or code.startswith("nestglm ")]


PAGES = [page for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))] if examples(page)]


@pytest.fixture
def beside_the_examples(simulated_data, tmp_path, monkeypatch):
    for path in simulated_data.glob("simulated-*.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, beside_the_examples, capsys):
    namespace = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0] * len(code.splitlines())
    assert "did not converge" not in capsys.readouterr().out.lower()


@pytest.mark.slow
def test_the_manual_builds_in_strict_mode(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def documented():
    """Each docstring of the package that has examples."""
    names = [module.name for module in pkgutil.walk_packages(ng.__path__, "nestglm.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    return [test for module in modules for test in doctest.DocTestFinder().find(module) if test.examples]


@pytest.mark.slow
@pytest.mark.parametrize("test", documented(), ids=lambda test: test.name)
def test_the_examples_in_a_docstring_run(test, beside_the_examples):
    test.globs = {"ng": ng}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test).failed


@pytest.mark.slow
def test_the_validation_page_is_up_to_date(real_data):
    fresh = runpy.run_path(str(DOCS / "render_validation.py"))["page"](real_data)
    then, now = (
        re.split(r"(-?\d+\.\d+)", text) for text in (text_of(DOCS / "generated" / "validation.md"), fresh)
    )
    assert then[::2] == now[::2]
    assert list(map(float, then[1::2])) == pytest.approx(list(map(float, now[1::2])), abs=1e-4)


def test_the_reference_is_up_to_date():
    for name, text in runpy.run_path(str(DOCS / "render_reference.py"))["pages"]().items():
        assert text_of(DOCS / name) == text, "Run python docs/render_reference.py"


def test_every_public_name_has_a_docstring():
    modules = (ng, ng.plot, ng.datasets)
    named = {
        name: getattr(module, name) for module in modules for name in module.__all__ if name != "__version__"
    }
    members = {
        f"{name}.{member}": value
        for name, owner in named.items()
        if isinstance(owner, type)
        for member, value in vars(owner).items()
        if not member.startswith("_") and (callable(value) or isinstance(value, property | cached_property))
    }
    assert [name for name, value in (named | members).items() if not inspect.getdoc(value)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {ng.__version__}\n" in text_of(ROOT / "CITATION.cff")
