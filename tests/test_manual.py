"""Every example, and every snippet of the README and the manual."""

import doctest
import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pyfluid as pf
from pyfluid._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```" in page.read_text("utf-8")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.stem)
def test_examples(script):
    runpy.run_path(str(script))
    assert Path(f"{script.stem}.png").exists() and (ROOT / "docs" / "figures" / f"{script.stem}.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_snippets(page, capsys):
    names, runner = {}, doctest.DocTestRunner(verbose=False, optionflags=doctest.IGNORE_EXCEPTION_DETAIL)
    for language, code in re.findall(r"^```(\S+).*?\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "pycon":
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert not runner.run(session, clear_globs=False).failed
            names = session.globs
        elif language == "python":
            with warnings.catch_warnings():
                exec(code, names)
        elif language == "toml":
            Path("snippet.toml").write_text(code)
            assert pf.StationarySolver(pf.load("snippet.toml")).solve().mean() > 0
        elif language == "console":
            command, _, output = code.partition("\n")
            assert main(shlex.split(command)[2:]) == 0 and capsys.readouterr().out == output


def test_the_readme_shows_the_example_files():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert Path("rates.csv").read_text() in readme and Path("link.toml").read_text() in readme
