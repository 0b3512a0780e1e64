"""``python -m bids_lhmrpf.spaces.prefetch`` fills TEMPLATEFLOW_HOME with every file that the app can need."""

import logging
import sys

from bids_lhmrpf.errors import UserError
from bids_lhmrpf.spaces import templates
from bids_lhmrpf.spaces.regions.template_atlases import atlas_files
from bids_lhmrpf.spaces.surface import mesh_sources


def needed_files() -> list[templates.TemplateFile]:
    """The atlas of ``--roi motor``, the standard meshes, and the atlases that name clusters."""
    return list(dict.fromkeys([templates.MOTOR_ATLAS, *mesh_sources.template_files(), *atlas_files()]))


def main() -> int:
    try:
        for file in needed_files():
            print(templates.fetch(file, "Working offline"))
    except UserError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    return 0


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    sys.exit(main())
