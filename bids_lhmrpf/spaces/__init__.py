"""Files to nodes and a graph, and back. Nothing outside this package knows a voxel from a vertex."""
