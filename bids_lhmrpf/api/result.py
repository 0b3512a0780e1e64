"""A finished analysis, for use in Python."""

from typing import Any

from bids_lhmrpf.analysis import result as core
from bids_lhmrpf.analysis.group.result import GroupResult
from bids_lhmrpf.analysis.lookup import Found, find_map
from bids_lhmrpf.api.images import as_image


class Result:
    """What ``analyse``, ``analyse_group`` and ``load`` give."""

    def __init__(self, analysis: core.Result, group: GroupResult | None = None) -> None:
        self._analysis, self._group = analysis, group

    def map(self, name: str, *conditions: str, method: str = core.MODEL) -> Any:
        """One map, by the ``stat-`` or ``seg-`` in its file's name."""
        return as_image(self._analysis.space, self._find(name, conditions, method))

    def _find(self, name: str, conditions: tuple[str, ...], method: str) -> Found:
        return find_map(self._analysis, self._group.maps if self._group else None, name, conditions, method)
