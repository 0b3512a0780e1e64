"""A finished analysis, for use in Python."""

import base64
import html
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_lhmrpf.analysis import result as core
from bids_lhmrpf.analysis.clusters import TABLES, cluster_table
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.lookup import Found, find_map
from bids_lhmrpf.analysis.rates import at_rate
from bids_lhmrpf.api.images import as_image, node_noun
from bids_lhmrpf.cpus import available_cpus
from bids_lhmrpf.derivatives.folder.atomic import write_text
from bids_lhmrpf.derivatives.folder.tool_folder import ToolFolder
from bids_lhmrpf.derivatives.provenance import digest
from bids_lhmrpf.derivatives.saved import TOOL, save_result
from bids_lhmrpf.errors import UsageError
from bids_lhmrpf.inputs.place_names import given_naming, name_places
from bids_lhmrpf.report.wording import counted
from bids_lhmrpf.settings import Execution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """Which conditions are told apart where: what ``analyse``, ``analyse_group`` and ``load`` give.

    In a notebook it shows a summary and its main map. Read its ``warnings`` before trusting it.

    >>> import nibabel, numpy as np, bids_lhmrpf as lh
    >>> betas = np.random.default_rng(0).normal(size=(8, 8, 4, 12))
    >>> betas[:4, :, :, ::2] += 4
    >>> image = nibabel.Nifti1Image(betas, np.diag([3, 3, 3, 1]))
    >>> result = lh.analyse(lh.Estimates.from_betas(image, ["face", "house"] * 6, np.arange(12) // 2))
    >>> result.map("effect", "face").shape
    (8, 8, 4)
    >>> result.plot("effect", "face").savefig("face.png")
    >>> lh.load(result.save("faces")).levels
    ('face', 'house')
    """

    def __init__(self, analysis: core.Result, group: GroupResult | None = None) -> None:
        if not isinstance(analysis, core.Result):
            raise TypeError("A Result is made by analyse, analyse_group or load.")
        self._analysis, self._group = analysis, group

    @property
    def levels(self) -> tuple[str, ...]:
        """The conditions' names."""
        return self._analysis.levels

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the input and the fit."""
        regions = self._analysis.regions
        of_fits = (f"{one.name}: " * bool(regions[1:]) + text for one in regions for text in one.posterior.warnings)
        return (*self._analysis.input_warnings, *of_fits, *(self._group.notes if self._group else ()))

    def map(self, name: str, *conditions: str, method: str = core.MODEL) -> Any:
        """One map, with the values of its file, and 0 wherever nothing was fitted.

        Args:
            name: What follows ``stat-`` or ``seg-`` in the file's name, such as "direction", "effect" or "preference".
            conditions: As many as the map is about: two for a pair, in either order; one; or a grouping's name.
            method: A comparison method that was run, for its map instead of the model's.

        Returns:
            A ``Nifti1Image``, a nilearn ``SurfaceImage`` or a ``Cifti2Image``, as the input was. On a bare graph, an
            array (nodes,).
        """
        return as_image(self._analysis.space, self._find(name, conditions, method))

    def legend(self, name: str, method: str = core.MODEL) -> "pd.DataFrame":
        """What the numbers in a map of labels, such as "preference", stand for: each one's name and colour."""
        import pandas as pd

        if (rows := self._find(name, (), method).legend) is None:
            raise UsageError(f"The map {name!r} holds values, not labels, so it has no legend.")
        return pd.DataFrame(rows, columns=None if rows else ["index", "name", "color"]).set_index("index")

    def clusters(
        self, label_atlas: str | PathLike | Sequence[str | PathLike] = (), by: str = "partition"
    ) -> "pd.DataFrame":
        """Each connected patch of one ordered partition, such as "face > house = cat", the largest first.

        The columns are those of ``desc-clusters_table.tsv``. The mean effects are measured on the data that chose the
        cluster, so they exaggerate its differences: show them, but do not test them.

        Args:
            label_atlas: A file, or one for each hemisphere, to name the clusters from, as for ``--label-atlas``.
                By default they have the app's names, if it found an atlas.
            by: With "preference", a cluster's nodes need only share the conditions on top, as in
                ``desc-preferences_table.tsv``. With many conditions, those clusters are far larger.
        """
        import pandas as pd

        if by not in TABLES:
            raise UsageError(f"Clusters are by {' or '.join(map(repr, TABLES))}, not by {by!r}.")
        analysis, files = self._fitted(), [label_atlas] if isinstance(label_atlas, str | PathLike) else label_atlas
        naming = given_naming([Path(file) for file in files], analysis.space, analysis.entities)
        return pd.DataFrame(cluster_table(name_places(analysis, naming), by))

    def decide(self, fdr: float) -> "Result":
        """The same fit at another false discovery rate, in seconds. A group's prevalence stays as it was."""
        analysis = at_rate(self._fitted(), fdr)
        return Result(analysis, self._group and replace(self._group, analysis=analysis))

    def plot(self, name: str | None = None, *conditions: str, method: str = core.MODEL) -> "Figure":
        """Draw a map on the slices or surfaces that show it best. The arguments are those of ``map``.

        With none, it draws the main map: which conditions each place prefers. No cluster is hidden.
        """
        from bids_lhmrpf.report.drawing.plots import new_figure  # matplotlib is slow to load

        return self._draw(new_figure, name, conditions, method)

    def report(self, path: str | PathLike, min_cluster: float = Execution.min_cluster) -> Path:
        """Write the app's report as one HTML file, whose figures hide clusters under ``min_cluster`` mm^3."""
        write_text(path := Path(path).expanduser(), self._page(min_cluster))
        return path

    def save(self, folder: str | PathLike, overwrite: bool = False) -> Path:
        """Write every map and table, the report, and all that ``load`` needs, as ``lhmrpf fit`` does.

        The folder must be new or empty, or hold this same result. With ``overwrite`` it may hold another, which is
        replaced; files that this program did not write are never touched.
        """
        # Estimates that are still on disk are read first, since the folder may be the one that holds them.
        regions = tuple(replace(one, estimates=partial(tuple, one.estimates())) for one in self._fitted().regions)  # type: ignore[arg-type]
        analysis = replace(self._analysis, regions=regions)
        content = b"".join(one.sites.tobytes() + one.posterior.effects.tobytes() for one in regions)
        target = ToolFolder(Path(folder).expanduser(), TOOL, {"result": digest(content), **analysis.settings})
        target.claim(overwrite, "Choose another folder, or give overwrite=True.")
        save_result(target, analysis, self._page(Execution.min_cluster), self._group, available_cpus())
        return target.path

    def __repr__(self) -> str:
        advice = [f"Read its {counted(len(self.warnings), 'warning')}."] if self.warnings else []
        return f"<Result: {' '.join([*self._summary(), *advice])}>"

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        from bids_lhmrpf.report.drawing.plots import encode_png

        parts = [f"<p>{'<br>'.join(map(html.escape, self._summary()))}</p>"]
        if self._analysis.regions or (self._group and self._group.maps):
            picture = base64.b64encode(encode_png(self._draw(Figure, None, (), core.MODEL))).decode()
            parts.append(f'<img alt="The main map" style="max-width: 100%" src="data:image/png;base64,{picture}">')
        if self.warnings:
            items = "".join(f"<li>{html.escape(text)}</li>" for text in self.warnings)
            parts.append(f"<p><b>{counted(len(self.warnings), 'warning')}</b></p><ul>{items}</ul>")
        return f"<div>{''.join(parts)}</div>"

    def _summary(self) -> list[str]:
        analysis, replicates = self._analysis, self._analysis.replicates
        counts = f"{counted(len(replicates.names), replicates.noun)} and " * bool(replicates.names)
        lines = [f"{counts}{len(self.levels)} conditions ({', '.join(self.levels)})."]
        if not analysis.regions:
            return [*lines, "The model was not fitted to the group."]
        found = sum(int(one.decision.separated.any(axis=1).sum()) for one in analysis.regions)
        nodes, rate = f"{len(analysis.sites):,} {node_noun(analysis.space)}", analysis.model.fdr
        verdict = f"Some are told apart in {found:,}" if found else "None are told apart in any"
        return [*lines, f"{verdict} of {nodes}, at a false discovery rate of {rate:g}."]

    def _fitted(self) -> core.Result:
        if not self._analysis.regions:
            raise UsageError(f"This group has no fit of its own. {' '.join(self._group.notes if self._group else ())}")
        return self._analysis

    def _find(self, name: str, conditions: tuple[str, ...], method: str) -> Found:
        return find_map(self._analysis, self._group.maps if self._group else None, name, conditions, method)

    def _draw(self, make: Any, name: str | None, conditions: tuple[str, ...], method: str) -> "Figure":
        from bids_lhmrpf.report.drawing.plots import draw_map

        if name is None:
            name = "preference" if self._analysis.regions else "cardinality"
        return draw_map(make, self._analysis, self._find(name, conditions, method))

    def _page(self, min_cluster: float) -> str:
        from bids_lhmrpf.report.group import render_group
        from bids_lhmrpf.report.participant import render_participant

        if self._group:
            return render_group([self._group], min_cluster, linked=False)
        return render_participant([self._analysis], min_cluster)
