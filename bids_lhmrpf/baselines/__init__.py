"""The comparison methods. ``ptfce`` is the only public name."""

from bids_lhmrpf.baselines.enhancement import ptfce

__all__ = ["ptfce"]
