"""Vertices on meshes, in GIFTI and CIFTI files."""
