"""Data with a known truth: scenes, the demo study, the simulation study and the search over the prior."""
