"""The first level: a run's design matrix, and its AR(1) fit at every node. Arrays only."""
