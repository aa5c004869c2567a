"""The README's and the docs' examples run, and their links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamamp
from streamamp_connectors._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """A page's code, but for blocks after a "not run" comment."""
    pattern = rf"^(<!-- not run.*\n)?```{language}\n((?s:.*?))^```"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE)
    return [code for excuse, code in found if not excuse]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_examples")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page):
    code = "\n".join(blocks(page, "python"))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.usefixtures("beside_examples")
def test_the_readmes_commands_run(capsys):
    lines = "".join(blocks(ROOT / "README.md", "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("streamamp ")]
    assert commands
    for _, *words in commands:
        assert main(words) == 0
        assert "entropy" in capsys.readouterr().out


@pytest.mark.usefixtures("beside_examples")
def test_the_readme_shows_what_the_main_job_prints(capsys):
    (command,) = re.findall(r"streamamp (estimate .*)", (ROOT / "Makefile").read_text())
    assert main(command.split()) == 0
    shown = blocks(ROOT / "README.md", "text")[0]
    assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.usefixtures("beside_examples")
@pytest.mark.parametrize("name", ["command-line.md", "profile.md"])
def test_a_pages_commands_print_what_it_shows(name, capsys):
    def words(text):
        """A figure's last digit may differ between machines."""
        parts = re.split(r"(\d[\d,]*\.?\d*)", " ".join(text.replace("─", "").split()))
        return parts[::2], [float(figure.replace(",", "")) for figure in parts[1::2]]

    for block in blocks(ROOT / "docs" / name, "(?:sh|console)"):
        lines = block.splitlines()
        for command in [lines[0][2:]] if block.startswith("$ ") else lines:
            capsys.readouterr()
            if command.startswith("streamamp "):
                assert main(shlex.split(command)[1:]) == 0, command
            else:
                subprocess.run(command, shell=True, check=True)
        if block.startswith("$ "):
            text, figures = words("\n".join(lines[1:]))
            assert words(capsys.readouterr().out) == (text, pytest.approx(figures, rel=0.002))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_docstring_examples_run():
    names = [each.name for each in pkgutil.walk_packages(streamamp.__path__, "streamamp.")]
    modules = [streamamp, *map(importlib.import_module, names)]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0
