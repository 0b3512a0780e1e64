"""Commands that only record how they were called, in place of Slurm's, Apptainer and the app."""

import csv
import os
import subprocess

_RECORDER = """\
#!/bin/bash
printf '%s\\0' "$@" $'\\001' >>"$0.calls"
{body}
"""
_SBATCH = 'echo "$((100 + $(tr -cd "\\001" <"$0.calls" | wc -c)));cluster"'


class StandIns:
    """The first job gets the id 101."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name in ("squeue", "apptainer", "bids-lhmrpf"):
            self.define(name)
        self.define("sbatch", _SBATCH)

    def define(self, name, body=""):
        (self.folder / name).write_text(_RECORDER.format(body=body))
        (self.folder / name).chmod(0o755)

    def calls(self, name):
        record = self.folder / f"{name}.calls"
        text = record.read_text() if record.exists() else ""
        return [call.split("\0")[:-1] for call in text.split("\1\0")[:-1]]


def run_task(script, index=0):
    """Run a batch script as Slurm would, from another folder, and return its exit code."""
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": str(index), "SLURM_CPUS_ON_NODE": "1"}
    return subprocess.run(["bash", script], env=environment, cwd="/").returncode


def parse_apptainer(words):
    """The mounts as (source, destination, writable), and the image with its command."""
    values = [index + 1 for index, word in enumerate(words) if word == "--mount"]
    mounts = [dict(field.partition("=")[::2] for field in next(csv.reader([words[index]]))) for index in values]
    return [(mount["src"], mount["dst"], "ro" not in mount) for mount in mounts], words[values[-1] + 1 :]
