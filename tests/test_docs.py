"""The code and the commands that the pages show, run in their order in an empty folder.

A `python` block is executed. A block with title="NAME" is saved as that file. In a `console` block
each line after "$ " is run, and the lines below it must be in what it prints; "..." skips some.
A picture that a page shows and its commands make is renewed by running with TRAFOLAB_PICTURES=1.
"""

import os
import re
import runpy
import shlex
from importlib import import_module
from importlib.util import find_spec

import matplotlib
import pytest
from PIL import Image

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BASE = "town.gdb.zip"
"""A synthetic BDGD, which is written for the pages that name it."""
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] in ("python", "console") or block[1]]


def squeezed(text):
    """With one space before each word, so that a line cannot match the tail of a longer word."""
    return "".join(f" {word}" for word in text.split())


@pytest.mark.parametrize("page", [p for p in PAGES if runnable(p)], ids=lambda page: page.name)
def test_page_runs_as_shown(page, trafolab, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    matplotlib.use("agg")
    names = {}
    blocks = runnable(page)
    if any(BASE in text for _, _, text in blocks):
        if find_spec("pyogrio"):
            import_module("tests.formats.bdgd.town").write_town(tmp_path / BASE)
        elif page.parent.name == "recipes":
            pytest.skip("needs the extra bdgd")
        else:
            blocks = [block for block in blocks if BASE not in block[2]]
    for language, title, text in blocks:
        if title:
            (tmp_path / title).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            printed = squeezed(capsys.readouterr().out)
            for shown in re.findall(r"^#> (.*)", text, re.MULTILINE):
                assert squeezed(shown) in printed
        else:
            for session in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                command, *lines = session.splitlines()
                program, *arguments = shlex.split(command, comments=True)
                outcome = trafolab("", *arguments)
                assert program == "trafolab"
                assert outcome.status == 0 or re.search("error", session, re.IGNORECASE), (
                    outcome.err
                )
                for line in set(lines) - {"..."}:
                    assert squeezed(line) in squeezed(outcome.out + outcome.err), command
    pictures = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"))
    made = [name for name in pictures if (tmp_path / name).exists()]
    assert page.parent.name != "recipes" or made == pictures != []
    for name in made if os.environ.get("TRAFOLAB_PICTURES") else ():
        Image.open(tmp_path / name).convert("RGB").quantize(128).save(page.parent / name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [p.name for p in PAGES[1:] if f"({p.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_references_are_those_of_the_records_and_the_results():
    script = runpy.run_path(str(ROOT / "docs" / "render.py"))
    assert (ROOT / "docs" / "fields.md").read_text(encoding="utf-8") == script["field_reference"]()
    assert (ROOT / "docs" / "tables.md").read_text(encoding="utf-8") == script["table_reference"]()
