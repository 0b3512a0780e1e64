"""Which nodes are neighbours."""

import operator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse


class Graph:
    """An undirected graph. Build one with ``from_mask``, ``from_edges`` or ``from_mesh``.

    Attributes:
        nodes: The number of nodes.
        edges: (m, 2), each edge once with its lower node first, sorted.
    """

    def __init__(self, nodes: int, edges: ArrayLike) -> None:
        self.nodes = operator.index(nodes)
        if not 0 < self.nodes < 2**31:
            raise ValueError(f"A graph needs at least one node and fewer than 2**31, not {nodes}.")
        pairs = _node_table(edges, 2, "edges", self.nodes)
        loops = pairs[pairs[:, 0] == pairs[:, 1], 0]
        if loops.size:
            raise ValueError(f"An edge joins node {loops[0]} to itself. Remove self-loops.")
        keys = np.sort(np.minimum(*pairs.T) * self.nodes + np.maximum(*pairs.T))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        self.edges: NDArray[np.int32] = np.column_stack(np.divmod(keys, self.nodes)).astype(np.int32)
        self.edges.flags.writeable = False

    @classmethod
    def from_edges(cls, nodes: int, edges: ArrayLike) -> "Graph":
        """Nodes 0 to ``nodes - 1`` joined by ``edges``, (m, 2). An edge given twice, either way round, counts once."""
        return cls(nodes, edges)

    @classmethod
    def from_mask(cls, mask: ArrayLike) -> "Graph":
        """The true voxels of ``mask`` in C order, joined by their faces."""
        values = np.asarray(mask)
        if values.ndim == 0 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise ValueError("The mask must be an array of booleans or of finite numbers.")
        inside = values != 0
        if not inside.any():
            raise ValueError("The mask has no true voxel, so the graph would have no node.")
        index = np.full(inside.shape, -1, np.int32)
        index[inside] = np.arange(inside.sum())
        edges = []
        for axis in range(inside.ndim):
            along = np.moveaxis(index, axis, 0)
            both = (along[:-1] >= 0) & (along[1:] >= 0)
            edges.append(np.column_stack([along[:-1][both], along[1:][both]]))
        return cls(int(inside.sum()), np.concatenate(edges))

    @classmethod
    def from_mesh(cls, faces: ArrayLike) -> "Graph":
        """The vertices of a triangle mesh, ``faces`` (m, 3), joined along the triangles' sides."""
        triangles = _node_table(faces, 3, "faces", 2**31 - 1)
        if not triangles.size:
            raise ValueError("The mesh has no faces, so the graph would have no node.")
        return cls(int(triangles.max()) + 1, triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))

    @cached_property
    def _adjacency(self) -> sparse.csr_array:
        half = sparse.coo_array((np.ones(len(self.edges), np.float32), tuple(self.edges.T)), shape=(self.nodes,) * 2)
        return (half + half.T).tocsr()

    @cached_property
    def _average(self) -> sparse.csr_array:
        joined = self._adjacency + sparse.eye_array(self.nodes, dtype=np.float32, format="csr")
        return (sparse.diags_array(1 / joined.sum(axis=1, dtype=float)) @ joined).tocsr()

    def __repr__(self) -> str:
        return f"<Graph: {self.nodes} nodes, {len(self.edges)} edges>"


def check_graph(graph: Graph) -> Graph:
    if not isinstance(graph, Graph):
        raise TypeError(f"graph must be a Graph, not {type(graph).__name__}. Use Graph.from_mask or Graph.from_edges.")
    return graph


def adjacency(graph: Graph) -> sparse.csr_array:
    """The symmetric 0/1 matrix of a graph, shared between callers: do not change it."""
    return graph._adjacency


def neighbour_average(graph: Graph) -> sparse.csr_array:
    """The matrix that replaces each node's value by the mean of it and its neighbours."""
    return graph._average


def subgraph(graph: Graph, keep: NDArray[np.bool_]) -> Graph:
    """The nodes where ``keep`` is true, renumbered in order, with the edges between them."""
    renumbered = np.cumsum(keep) - 1
    return Graph(int(keep.sum()), renumbered[graph.edges[keep[graph.edges].all(axis=1)]])


def _node_table(table: ArrayLike, columns: int, name: str, nodes: int) -> NDArray[np.int64]:
    values = np.asarray(table)
    if values.size == 0:
        return np.empty((0, columns), np.int64)
    if values.ndim != 2 or values.shape[1] != columns:
        raise ValueError(f"{name} must have the shape (m, {columns}), not {values.shape}.")
    if values.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold node numbers, not values of type {values.dtype}.")
    valid = (values >= 0) & (values < nodes)
    if values.dtype.kind == "f":
        valid &= values == np.floor(values)
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        raise ValueError(
            f"Row {row} of {name} names node {values[row, column]}, but nodes are whole numbers from 0 to {nodes - 1}."
        )
    return values.astype(np.int64)
