"""The manual's examples run, its links lead somewhere, and every public name is documented."""

import doctest
import re
import shlex
from types import ModuleType

import pytest

import eegx
from support import PROJECT, run

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def public_names(module):
    members = {f"{module.__name__}.{name}": getattr(module, name) for name in sorted(module.__all__)}
    names = {name: member for name, member in members.items() if callable(member)}
    for member in members.values():
        if isinstance(member, ModuleType):
            names |= public_names(member)
    return names


PUBLIC = public_names(eegx)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("eegx ")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.name != "tutorial.md"],
    ids=lambda page: page.name,
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    assert "eegx" in names


def test_the_tutorial_runs_on_the_open_recordings(real_data, tmp_path, monkeypatch):
    page = PROJECT / "docs" / "tutorial.md"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "catalog").symlink_to(PROJECT / "catalog")
    (tmp_path / "downloads").symlink_to(real_data)
    quicker = {"audit": ["--shuffles", "5"]}
    printed = "".join(run(name, *rest, *quicker.get(name, [])).stdout for name, *rest in commands(page))
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    for figure in re.findall(r"\d+\.\d%", "".join(blocks(page, "text"))):
        assert any(
            abs(float(figure[:-1]) - float(seen)) <= 0.5 for seen in re.findall(r"(\d+\.\d)%", printed)
        )


@each_page
def test_each_command_shown_has_the_flags_shown(page):
    for name, *arguments in commands(page):
        usage = re.findall(r"--[\w-]+", run(name, "--help").stdout)
        assert [flag for flag in arguments if flag.startswith("--") and flag not in usage] == []


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_a_docstring_whose_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    member = PUBLIC[name]
    assert member.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(member, name, globs={}):
        assert runner.run(example).failed == 0
