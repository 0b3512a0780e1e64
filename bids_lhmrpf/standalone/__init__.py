"""The model without BIDS, for ``lhmrpf fit``: estimates from an archive of arrays or from another package's images."""
