"""The graphs of the sparse benchmarks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

import fw_tensor as fw
from benchmarks.harness import DATA
from fw_tensor.graphs.network import Network


def public(name: str, **options: object) -> Iterator[fw.Graph]:
    """The graph, if the folder of public files is there."""
    if (DATA / name).exists():
        yield fw.read_graph(DATA / name, **options)
    else:
        print(f"| {name} is skipped: FW_TENSOR_DATA names the folder of public files |")


def fresh(graph: fw.Graph) -> fw.Graph:
    """The same graph with nothing remembered about it."""
    table = graph.given_table
    return replace(graph, network=Network(graph.network.adjacency), given_table=table and replace(table))


def shuffled(graph: fw.Graph) -> fw.Graph:
    """Its network with the vertices numbered at random, and no zones."""
    entries, numbers = graph.to_scipy().tocoo(), np.random.default_rng(0).permutation(graph.num_vertices)
    return fw.Graph.from_edges(numbers[entries.row], numbers[entries.col], entries.data, num_vertices=len(numbers))


def random_sparse(size: int, edges: int) -> fw.Graph:
    rng = np.random.default_rng(0)
    return fw.Graph.from_edges(*rng.integers(0, size, (2, edges)), rng.uniform(1, 100, edges), num_vertices=size)


def with_real_weights(graph: fw.Graph) -> fw.Graph:
    weights = graph.edges["weight"]
    return graph.with_weights(weights + np.random.default_rng(0).random(len(weights)))


def square_grid(side: int) -> fw.Graph:
    corners = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(corners[:-1], corners[:, :-1]), np.append(corners[1:], corners[:, 1:])
    return fw.Graph.from_edges(tails, heads, directed=False)


def noisy_euclidean(size: int) -> np.ndarray:
    """A complete graph in which next to no edge can be dropped."""
    rng = np.random.default_rng(0)
    points = rng.random((size, 8))
    return cdist(points, points) * rng.uniform(1, 1.05, (size, size))


def neighbours_on_a_surface(size: int, count: int = 10) -> fw.Graph:
    """Points on a Swiss roll, each joined both ways to its nearest."""
    rng = np.random.default_rng(0)
    turn, height = 1.5 * np.pi * (1 + 2 * rng.random(size)), 21 * rng.random(size)
    points = np.column_stack([turn * np.cos(turn), height, turn * np.sin(turn)])
    lengths, nearest = KDTree(points).query(points, count + 1)
    return fw.Graph.from_edges(
        np.repeat(np.arange(size), count), nearest[:, 1:].ravel(), lengths[:, 1:].ravel(), directed=False
    )


def neighbours_in_a_cube(size: int, dimensions: int) -> fw.Graph:
    points = np.random.default_rng(0).random((size, dimensions))
    lengths, nearest = KDTree(points).query(points, 11)
    return fw.Graph.from_edges(
        np.arange(size).repeat(10), nearest[:, 1:].ravel(), lengths[:, 1:].ravel(), directed=False
    )


def triangle_mesh(size: int) -> fw.Graph:
    points = np.random.default_rng(0).random((size, 2))
    starts, heads = Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(size), np.diff(starts))
    return fw.Graph.from_edges(tails, heads, np.linalg.norm(points[tails] - points[heads], axis=1))


def as_street_map(graph: fw.Graph) -> fw.Graph:
    """Its two-way roads as OpenStreetMap has them: with bends as vertices, and another whole cost each way."""
    roads, rng = sparse.triu(graph.to_scipy()).tocoo(), np.random.default_rng(0)
    is_bent = rng.random(roads.nnz) < 0.6
    first = graph.num_vertices + 2 * np.arange(is_bent.sum())
    tails = np.concatenate([roads.row[~is_bent], roads.row[is_bent], first, first + 1])
    heads = np.concatenate([roads.col[~is_bent], first, first + 1, roads.col[is_bent]])
    lengths = np.concatenate([roads.data[~is_bent], *[roads.data[is_bent] / 3] * 3])
    costs = np.ceil(np.tile(lengths, 2) * rng.uniform(0.8, 1.2, 2 * len(lengths)))
    return fw.Graph.from_edges(np.append(tails, heads), np.append(heads, tails), costs)


def road_like(size: int) -> fw.Graph:
    """A planar graph with about three roads at a junction, numbered at random, with whole lengths."""
    rng = np.random.default_rng(0)
    points = rng.random((size, 2)) * np.sqrt(size)
    starts, heads = Delaunay(points).vertex_neighbor_vertices
    tails = np.repeat(np.arange(size), np.diff(starts))
    keep = (tails < heads) & (rng.random(len(tails)) < 0.55)
    lengths = np.ceil(20 * np.linalg.norm(points[tails[keep]] - points[heads[keep]], axis=1))
    return fw.Graph.from_edges(tails[keep], heads[keep], lengths, num_vertices=size, directed=False)
