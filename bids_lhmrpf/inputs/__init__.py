"""Anything that users have, read and checked: BIDS datasets, other packages' first levels, arrays and tables."""
