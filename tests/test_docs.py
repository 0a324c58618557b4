"""Runs the examples of the README, the manual and the docstrings, and checks the reference."""

import functools
import inspect
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxvoter as jv
from jaxvoter._cli import main

pytestmark = pytest.mark.unoptimised

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def public_objects():
    """Each public function and class, with the methods and properties that a class defines."""
    found = {}
    for name in jv.__all__:
        value = getattr(jv, name)
        found[name] = value
        if inspect.ismodule(value):
            found |= {f"{name}.{member}": getattr(value, member) for member in value.__all__}
        if inspect.isclass(value):
            for member, content in vars(value).items():
                is_code = inspect.isroutine(getattr(value, member)) or isinstance(content, property)
                if is_code and not member.startswith("_"):
                    found[f"{name}.{member}"] = getattr(value, member)
    return found


PUBLIC = public_objects()
CALLED_BY_THE_LIBRARY = ["Arcs", "PerNode.node_fitness"]
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if "```python" in (value.__doc__ or "")]


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def without_digits(text):
    return re.sub(r"-?\d[\d.,]*(e[+-]\d+)?", "", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_resolve(page, in_a_clone, capsys):
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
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


@pytest.mark.parametrize(("study", "page"), [("study", "sweeps"), ("majority", "steady")])
def test_the_studies_that_the_manual_shows_are_the_examples(study, page):
    path = ROOT / "examples" / f"{study}.toml"
    assert path.read_text() in (DOCS / f"{page}.md").read_text("utf-8")
    assert jv.sweep_cost(path)["cells"] > 1


@pytest.mark.parametrize("page", ["contributing.md", "engine.md"])
def test_the_files_that_contributors_are_sent_to_exist(page):
    files = [path.as_posix() for top in ("jaxvoter", "tests") for path in (ROOT / top).rglob("*")]
    files += [path.as_posix() for path in (ROOT / "experiments").glob("*.py")]
    for named in re.findall(r"`([\w/]+\.py|[\w/]+/)`", (DOCS / page).read_text("utf-8")):
        ending = "/" + named.removesuffix("/")
        assert (ROOT / named).exists() or any(file.endswith(ending) for file in files), named


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_in_docstrings_run(name, in_a_clone):
    examples = re.findall(r"```python\n(.*?) *```", PUBLIC[name].__doc__, re.S)
    assert examples
    for code in examples:
        exec(compile(textwrap.dedent(code), name, "exec"), {"__name__": "__main__", "jv": jv})


def test_the_reference_lists_every_public_name_once():
    text = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    assert sorted(re.findall(r"^::: jaxvoter\.(\w+)$", text, re.M)) == jv.__all__


def arguments_of(value):
    """The arguments that a user passes. The library itself builds results and calls overrides."""
    if inspect.isclass(value):
        written_by_hand = "__init__" in vars(value) and is_ours(value.__init__)
        value = value.__init__ if written_by_hand else None
    if not callable(value):
        return []
    names = inspect.signature(value).parameters
    return [name for name in names if name != "self" and not name.startswith("_")]


def is_ours(function):
    return inspect.unwrap(function).__code__.co_filename.startswith(str(Path(jv.__file__).parent))


def is_override(name):
    owner, _, member = name.rpartition(".")
    cls = functools.reduce(getattr, owner.split("."), jv) if owner else None
    return inspect.isclass(cls) and any(hasattr(base, member) for base in cls.__bases__)


def test_every_public_name_documents_each_of_its_arguments():
    lacking = []
    for name, value in PUBLIC.items():
        if is_override(name) or name in CALLED_BY_THE_LIBRARY:
            continue
        docstring = inspect.getdoc(value) or ""
        if not docstring:
            lacking.append(name)
        for argument in arguments_of(value):
            if not re.search(rf"^ +\**{argument}: ", docstring, re.M):
                lacking.append(f"{name}({argument})")
    assert not lacking
