"""The app's Boutiques descriptor, from its parser: ``python -m bids_lhmrpf.cli.descriptor > boutiques.json``."""

import argparse
import json
from typing import Any

import bids_lhmrpf
from bids_lhmrpf.cli.app_options import app_arguments, long_flag
from bids_lhmrpf.cli.parser import build_parser
from bids_lhmrpf.cli.running import INTERRUPTED
from bids_lhmrpf.errors import DataError, MissingInputError, OutputError, UsageError

_TYPES: dict[str, dict[str, Any]] = {
    "Path": {"type": "File"},
    "int": {"type": "Number", "integer": True},
    "float": {"type": "Number"},
    "str": {"type": "String"},
}


def descriptor() -> dict[str, Any]:
    parser, inputs = build_parser(), [_input(action) for action in app_arguments()]
    errors = {error.exit_code: error.__doc__ for error in (UsageError, DataError, MissingInputError, OutputError)}
    return {
        "schema-version": "0.5",
        "name": parser.prog,
        "tool-version": bids_lhmrpf.__version__,
        "author": "The bids-lhmrpf developers",
        "description": parser.description,
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
        "container-image": {"type": "docker", "image": parser.prog},
        "command-line": " ".join([parser.prog, *(each["value-key"] for each in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "The maps, tables and reports", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [
            {"code": code, "description": text} for code, text in (errors | {INTERRUPTED: "Interrupted."}).items()
        ],
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    """No input has a default value: Boutiques would pass it, as if the user had chosen it."""
    name = long_flag(action).removeprefix("--").replace("-", "_") if action.option_strings else action.dest
    entry = {
        "id": name,
        "name": name.replace("_", " "),
        "description": (action.help or "") % vars(action),
        "value-key": f"[{name.upper()}]",
        "optional": not action.required,
        **_type(action),
    }
    if action.option_strings:
        entry["command-line-flag"] = long_flag(action)
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if isinstance(action.nargs, int) and action.nargs > 0:
        entry |= {"list": True, "min-list-entries": action.nargs, "max-list-entries": action.nargs}
    elif action.nargs in ("+", "*"):
        entry |= {"list": True, "min-list-entries": int(action.nargs == "+")}
    return entry


def _type(action: argparse.Action) -> dict[str, Any]:
    if action.nargs == 0:
        return {"type": "Flag"}
    if action.dest == "output_dir":  # a File must exist already
        return _TYPES["str"]
    return _TYPES[getattr(action.type, "__name__", "str")]


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
