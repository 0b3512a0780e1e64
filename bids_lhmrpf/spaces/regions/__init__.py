"""From ``--roi`` and its masks and atlases to the sites that are fitted together."""
