"""Voxels on a grid, in NIfTI files."""
