"""Runs the `python` blocks and the `jaxvoter` commands of the README and the manual."""

import functools
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxvoter as jv
from jaxvoter._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def without_digits(text):
    return re.sub(r"-?\d[\d.,]*(e[+-]\d+)?", "", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, code in re.findall(r"^```(python|sh|text)\n(.*?)^```", text, re.M | re.S):
        printed = capsys.readouterr().out
        if language == "text":  # the output of the block above; its digits vary between machines
            assert without_digits(printed) == without_digits(code)
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for command in re.findall(r"^jaxvoter (.*)", code, re.M):
            assert main(shlex.split(command)) == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_the_reference_is_complete_and_current():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in jv.__all__:
        module = getattr(jv, name)
        for full in [f"{name}.{x}" for x in module.__all__] if inspect.ismodule(module) else [name]:
            assert re.search(rf"`{full}[(`]", text), full
    for name, listed in re.findall(r"`([\w.]+)\(([^)]*)\)`", text):
        if name.partition(".")[0] in jv.__all__:
            target = functools.reduce(getattr, name.split("."), jv)
            actual = inspect.signature(target.__init__ if inspect.isclass(target) else target)
            names = [n for n, p in actual.parameters.items() if p.kind is not p.VAR_KEYWORD]
            assert re.findall(r"\w+", listed) == [n for n in names if n != "self" and n[0] != "_"]
