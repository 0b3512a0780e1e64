import json
import re
import shlex
import tomllib
from pathlib import Path

import boutiques

from bids_lhmrpf.cli.descriptor import descriptor
from bids_lhmrpf.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
DESCRIPTOR = ROOT / "boutiques.json"


def test_the_descriptor_matches_the_parser():
    assert json.loads(DESCRIPTOR.read_text()) == descriptor(), (
        "Run: python -m bids_lhmrpf.cli.descriptor > boutiques.json"
    )


def test_the_descriptor_has_every_flag_of_the_help():
    flags = {each.get("command-line-flag") for each in descriptor()["inputs"]}
    listed = set(re.findall(r"^  (?:-\w(?: \S+)?, )?(--[\w-]+)", build_parser().format_help(), re.MULTILINE))
    assert flags - {None} == listed - {"--help", "--version"}


def test_boutiques_accepts_it_and_builds_a_command_that_the_app_reads():
    assert boutiques.validate(str(DESCRIPTOR)) is None  # it raises otherwise
    values = {"levels": ["left hand", "b=c,d"], "mesh": ["l.gii", "r.gii"], "fdr": 0.1, "random_seed": 3}
    values |= {"bids_dir": "my bids", "output_dir": "out", "analysis_level": "group", "overwrite": True}
    command = boutiques.execute("simulate", str(DESCRIPTOR), "-i", json.dumps(values)).shell_command
    flags = "--levels 'left hand' b=c,d --mesh l.gii r.gii --fdr 0.1 --random-seed 3 --overwrite"
    expected = build_parser().parse_args(["my bids", "out", "group", *shlex.split(flags)])
    assert build_parser().parse_args(shlex.split(command)[1:]) == expected


def test_the_citation_is_for_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
