"""The manual's examples run, its links lead somewhere, and every public name is documented."""

import doctest
import pkgutil
import re
import shlex
from types import ModuleType

import pytest

import eegx
from eegx.cli import main
from support import PROJECT, run

DOCS = PROJECT / "docs"
MANUAL = sorted(DOCS.glob("*.md"))
PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *MANUAL]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def public_names(module):
    members = {f"{module.__name__}.{name}": getattr(module, name) for name in sorted(module.__all__)}
    names = {name: member for name, member in members.items() if callable(member)}
    for member in members.values():
        if isinstance(member, ModuleType):
            names |= public_names(member)
    return names


PUBLIC = public_names(eegx)


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", read(page), flags=re.MULTILINE | re.DOTALL)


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
    page = DOCS / "tutorial.md"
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
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", read(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_and_the_front_page_list_every_page():
    readme = read(PROJECT / "README.md")
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []
    listed = re.findall(r"^- \[.+?\]\(([\w-]+\.md)\)", read(DOCS / "index.md"), flags=re.MULTILINE)
    assert sorted([*listed, "index.md"]) == [page.name for page in MANUAL]


def test_the_tables_of_commands_and_modules_are_complete():
    first_cells = re.findall(r"^\| (.*?) \|", read(DOCS / "commands.md"), flags=re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(first_cells))) == main.list_commands(None)
    modules = {".".join(name.split(".")[:-1][:2]) for name in PUBLIC}
    assert [module for module in modules if f"`{module}`" not in read(DOCS / "reference.md")] == []


@each_page
def test_each_name_of_eegx_in_the_text_exists(page):
    for name in set(re.findall(r"`(eegx(?:\.\w+)+)[`(]", read(page))) - {"eegx.converters"}:
        pkgutil.resolve_name(name)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_a_docstring_whose_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    member = PUBLIC[name]
    assert member.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(member, name, globs={}):
        assert runner.run(example).failed == 0
