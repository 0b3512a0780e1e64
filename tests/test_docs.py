"""The manual's examples run, and its links lead somewhere, and it agrees with the commands and the public names.

A page's ``sh`` and ``python`` blocks run in order, in a folder that holds a small demo and made-up first levels.
Blocks that need what a test cannot have (a container, a cluster, the user's own data) are marked ``text``.
"""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bids_lhmrpf as lh
from bids_lhmrpf.cli import app, parser, tools
from bids_lhmrpf.cli.commands.demo import run_demo
from bids_lhmrpf.simulation.demo import Demo
from tests.support.first_levels import write_feat, write_spm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = {"bids-lhmrpf": app.main, "lhmrpf": tools.main}
PARSERS = {"bids-lhmrpf": parser.build_parser, "lhmrpf": tools.build_parser}


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    assert run_demo(folder / "demo", Demo(voxel_size=6, runs=4), []) == 0
    contrasts = dict(zip(["face_happy", "face_sad", "house", "scene"], np.eye(4), strict=True))
    owners = [folder, *(folder / f"study/sub-{number}" for number in range(5))]
    for seed, feat in enumerate(owner / f"run{run}.feat" for owner in owners for run in (1, 2)):
        write_feat(feat, contrasts, seed)
    write_spm(folder / "glm", [["face*bf(1)", "house*bf(1)"]] * 2)
    return folder


def run_shell(script):
    """The project's commands run in this process, which spares their imports."""
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] in COMMANDS:
            assert COMMANDS[words[0]](words[1:]) == 0, line
        elif words:
            subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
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


def test_the_commands_that_cannot_run_here_are_understood():
    text = "".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    blocks = "".join(re.findall(r"^```text\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    commands = [shlex.split(line, comments=True) for line in re.findall(r"(?m)^(?:bids-)?lhmrpf [^{\n]*$", blocks)]
    assert len(commands) > 20
    for name, *words in commands:
        PARSERS[name]().parse_args(words)  # it exits if they are not


@pytest.mark.parametrize(
    ("command", "pages"),
    [("bids-lhmrpf", ["usage"]), *((f"lhmrpf {tool}", ["usage", "tools", "clusters"]) for tool in tools.COMMANDS)],
)
def test_every_flag_is_described(command, pages, capsys):
    name, *words = command.split()
    with pytest.raises(SystemExit):
        COMMANDS[name]([*words, "--help"])
    flags = set(re.findall(r"(?m)^  (?:-\w.*?, )?(--[\w-]+)", capsys.readouterr().out))
    described = re.findall(r"--[\w-]+", "".join((ROOT / f"docs/{page}.md").read_text() for page in pages))
    assert "--help" in flags
    assert flags <= set(described)


def test_the_reference_has_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: (?:bids_lhmrpf\.)?(\w+)", (ROOT / "docs/api.md").read_text())
    assert {*listed, "__version__"} == set(lh.__all__)


def test_every_picture_is_shown():
    text = "".join(page.read_text() for page in PAGES)
    assert [path.name for path in (ROOT / "docs/images").glob("*.png") if f"images/{path.name}" not in text] == []
