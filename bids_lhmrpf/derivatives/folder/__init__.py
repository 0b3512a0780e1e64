"""The care of an output folder: locks, staging, whole files and resuming."""
