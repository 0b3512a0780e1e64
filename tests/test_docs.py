"""The manual's examples run, and its links lead somewhere.

A page's ``sh`` and ``python`` blocks run in order, in a folder that holds a small demo. Blocks that need what a test
cannot have (a container, a cluster, the user's own data) are marked ``text``.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from bids_lhmrpf.cli import app, tools
from bids_lhmrpf.cli.commands.demo import run_demo
from bids_lhmrpf.simulation.demo import Demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"bids-lhmrpf": app.main, "lhmrpf": tools.main}


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    assert run_demo(folder, Demo(voxel_size=6, runs=4), []) == 0
    return folder


def run_shell(script):
    """The project's commands run in this process, which spares their imports."""
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] in COMMANDS:
            expanded = [
                str(path) for word in words[1:] for path in (sorted(Path().glob(word)) if "*" in word else [word])
            ]
            assert COMMANDS[words[0]](expanded) == 0, line
        elif words:
            subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run_shell(code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], name
