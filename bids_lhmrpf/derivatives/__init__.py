"""BIDS out: names, maps, tables, stored fits, and the care of the output folder."""
