"""The public face of ``analysis/``: the same Estimates, ``analyse`` and Result, joined to the readers and writers."""
