"""What NetworkX asks of every backend when it starts. This file must stay cheap to import."""

from typing import Any

MEASURES = (
    "average_shortest_path_length",
    "center",
    "closeness_centrality",
    "diameter",
    "eccentricity",
    "global_efficiency",
    "harmonic_centrality",
    "periphery",
    "radius",
    "wiener_index",
)
BETWEENNESS = (
    "betweenness_centrality",
    "betweenness_centrality_subset",
    "edge_betweenness_centrality",
    "edge_betweenness_centrality_subset",
)
FUNCTIONS = (
    "all_pairs_bellman_ford_path",
    "all_pairs_bellman_ford_path_length",
    "all_pairs_dijkstra",
    "all_pairs_dijkstra_path",
    "all_pairs_dijkstra_path_length",
    "all_pairs_shortest_path",
    "all_pairs_shortest_path_length",
    "floyd_warshall",
    "floyd_warshall_numpy",
    "floyd_warshall_predecessor_and_distance",
    "johnson",
    "shortest_simple_paths",
    *MEASURES,
    *BETWEENNESS,
)


def describe() -> dict[str, Any]:
    return {
        "backend_name": "fw_tensor",
        "project": "fw-tensor",
        "package": "fw_tensor",
        "short_summary": "Exact all-pairs shortest paths on vector kernels.",
        "functions": {name: {} for name in FUNCTIONS},
    }
