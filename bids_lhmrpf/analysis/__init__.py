"""The one way through: Estimates, ``analyse``, Result; the maps of a result, and the group. It touches no file."""
