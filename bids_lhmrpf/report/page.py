"""One self-contained HTML page: its templates, style, script and packed arrays."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bids_lhmrpf.analysis.preference import LEVEL_COLOURS
from bids_lhmrpf.report import wording
from bids_lhmrpf.report.drawing.figures import Canvas
from bids_lhmrpf.report.sections.sampling import AIMS
from bids_lhmrpf.report.sections.viewer import Arrays

_STYLES = ("page.css", "figures.css", "tables.css")
_SCRIPTS = ("data.js", "colours.js", "panes.js", "readout.js", "viewer.js")
# In characters. A page stays under 15 MB because each viewer drops the maps that do not fit into its share.
_PAGE, _TEXT, _LEAST_ROOM = 14_000_000, 400_000, 200_000


class Page:
    """``viewers`` is how many will share the room."""

    def __init__(self, viewers: int, min_cluster: float) -> None:
        self.arrays = Arrays()
        self.min_cluster = min_cluster
        self._share = _PAGE / max(1, viewers)

    def room(self, canvas: Canvas) -> float:
        """What is left for a viewer once the figures on its canvas are drawn."""
        return max(self._share - _TEXT - canvas.size, _LEAST_ROOM)

    def render(self, template: str, **context: Any) -> str:
        script = '"use strict";\n' + _static(_SCRIPTS)
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        assets = {"style": Markup(_static(_STYLES)), "script": Markup(script), "script_digest": digest}
        return _environment().get_template(template).render(context, arrays=self.arrays.packed, **assets)


def _static(names: tuple[str, ...]) -> str:
    return "\n".join((files("bids_lhmrpf.report") / "static" / name).read_text("utf-8") for name in names)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("bids_lhmrpf.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    names = ("number", "fixed", "percent", "counted", "series", "unit", "effect_units")
    environment.filters |= {name: getattr(wording, name) for name in names}
    environment.globals |= {"aims": AIMS, "level_colours": LEVEL_COLOURS}
    return environment
