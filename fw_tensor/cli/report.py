"""What `solve` reports: how the file was understood, what ran, and what came out."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fw_tensor.api.result import ShortestPaths
from fw_tensor.cli.terminal import number
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.semirings import SEMIRINGS
from fw_tensor.graphs.weights import to_float
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, row_chunks
from fw_tensor.planning.plan import Plan

Summary = dict[str, Any]

SAMPLE_EDGES = 200
FEW_EDGES_BACK = 0.1


def of_graph(file: str, graph: Graph) -> Summary:
    facts = {"file": file, "vertices": graph.num_vertices, "edges": graph.num_edges, "directed": graph.directed}
    zones = {"zones": graph.zone_count, "closed_zones": graph.closed_count}
    if graph.turns:
        penalties = graph.turns.of_every_turn(graph.edge_table)
        facts["turn_bans"] = int(np.count_nonzero(penalties == np.inf))
        facts["turn_penalties"] = int(np.count_nonzero((penalties > 0) & (penalties < np.inf)))
    return {**facts, **graph.reading, **zones, "prepared": bool(graph.supergraph), "hint": _direction_hint(graph)}


def _direction_hint(graph: Graph) -> str | None:
    """A list that names each two-way link once has hardly an edge back, and read one way it falls apart."""
    if graph.reading.get("direction") != "assumed" or not graph.num_edges:
        return None
    edges = graph.network.adjacency
    tails = edges.tails()
    sample = slice(None, None, len(tails) // SAMPLE_EDGES + 1)
    ends = zip(tails[sample].tolist(), edges.heads[sample].tolist(), strict=True)
    if np.mean([graph.network.weight(head, tail) < np.inf for tail, head in ends]) > FEW_EDGES_BACK:
        return None
    if np.diff(graph.network.components.bounds).max() > graph.num_vertices / 2:
        return None
    return (
        "the file does not say that edges lead one way, and most pairs then have no path; "
        "if they lead both ways, add --undirected"
    )


def of_plan(plan: Plan) -> Summary:
    return {"method": plan.method, "backend": plan.backend, "plan": asdict(plan)}


def of_distances(distances: Array, no_path: float = np.inf) -> Summary:
    def totals(rows: slice) -> tuple[Any, ...]:
        values = to_float(np.asarray(distances[rows])).ravel()
        found = values if no_path == np.inf else values[values != no_path]
        finite = found if np.isfinite(found.sum()) else found[np.isfinite(found)]
        unreachable = np.count_nonzero(values == no_path) if len(finite) < len(values) else 0
        return len(finite), np.count_nonzero(values == -np.inf), finite.sum(), finite.max(initial=-np.inf), unreachable

    parts = np.array(Job().map(totals, row_chunks(*distances.shape))).reshape(-1, 5)
    finite, unbounded = int(parts[:, 0].sum()), int(parts[:, 1].sum())
    return {
        "sources": distances.shape[0],
        "targets": distances.shape[1],
        "dtype": distances.dtype.name,
        "finite_entries": finite,
        "unreachable": int(parts[:, 4].sum()),
        "unbounded": unbounded,
        "sum": float(parts[:, 2].sum()),
        "max": float(parts[:, 3].max(initial=-np.inf)),
    }


def of_result(result: ShortestPaths) -> Summary:
    distances = of_distances(result.distances, SEMIRINGS[result.semiring].no_path)
    return {**of_plan(result.plan), **distances, "semiring": result.semiring, "stats": dict(result.stats)}


def _read_as(summary: Summary) -> str:
    notes = [summary.get("format"), *(summary.get(name) for name in ("compression", "encoding", "layout"))]
    notes += [f"sheet {summary['sheet']!r}"] if "sheet" in summary else []
    if "source" in summary:
        notes.append(f"source: {summary['source']}, target: {summary['target']}")
    if "first_edge_line" in summary:
        notes.append(f"first edge on line {summary['first_edge_line']}")
    return ", ".join(filter(None, notes))


def _decisions(summary: Summary) -> Iterator[tuple[str, str]]:
    """What the reader has decided that changes the answer."""
    if summary.get("two_way_rows"):
        yield "Two-way rows", f"{summary['two_way_rows']:,} lead both ways"
    if summary.get("rows_with_a_row_back"):
        yield "Two-way rows", f"{summary['rows_with_a_row_back']:,} lead one way, since the way back has its own row"
    if summary.get("column_pairs"):
        pairs = ", ".join(" and ".join(pair) for pair in summary["column_pairs"])
        yield "Each direction", f"{pairs}; {summary['closed_directions']:,} closed by a blank or negative value"
    if "lookup" in summary:
        yield "Lookup", summary["lookup"]
    if summary["hint"]:
        yield "Direction", summary["hint"]
    if summary["zones"]:
        closed, unlinked = summary["closed_zones"], summary.get("zones_without_links")
        rule = f"no path crosses the first {closed:,}" if closed else "paths may cross them"
        yield "Zones", f"{summary['zones']:,}, and {rule}" + (f"; {unlinked:,} more have no link" if unlinked else "")
    if "turn_bans" in summary:
        yield "Turns", f"{summary['turn_bans']:,} banned, {summary['turn_penalties']:,} with a penalty"
    if "movements" in summary:
        yield "Turns", summary["movements"]
    if "zone_problem" in summary:
        yield "Zones", f"none, since {summary['zone_problem']}"


def graph_rows(summary: Summary) -> list[tuple[str, str]]:
    direction = "directed" if summary["directed"] else "undirected, each edge counted both ways"
    if summary.get("direction", "").startswith("by "):
        direction += f" {summary['direction']}"
    direction += ", prepared" * summary["prepared"]
    weight = summary.get("weight", "the file's values")
    rows = [
        ("File", f"{summary['file']} ({_read_as(summary)})"),
        ("Graph", f"{summary['vertices']:,} vertices, {summary['edges']:,} edges, {direction}"),
        ("Weights", "none, so every edge weighs 1" if weight == "none" else weight),
        ("Duplicates", f"{summary.get('merged_duplicates', 0):,} merged, by {summary.get('duplicates', 'min')}"),
    ]
    if summary.get("passed_over"):
        rows.insert(3, ("Passed over", f"{', '.join(summary['passed_over'])}; --weight takes one of these"))
    return [*rows, *_decisions(summary)]


def as_rows(summary: Summary) -> list[tuple[str, str]]:
    rows = [*graph_rows(summary), ("Plan", str(Plan(**summary["plan"])))]
    if "stats" not in summary:
        return rows + [
            ("Estimate", f"{name} {seconds:.3g} s") for name, seconds in summary["plan"]["estimates"].items()
        ]
    pairs = f"{summary['finite_entries']:,} with a distance, {summary['unreachable']:,} unreachable"
    rows += [
        ("Result", f"{summary['sources']:,} sources by {summary['targets']:,} targets, {summary['dtype']}"),
        ("Pairs", pairs + (f", {summary['unbounded']:,} past a negative cycle" if summary["unbounded"] else "")),
    ]
    if summary.get("semiring", "min-plus") != "min-plus":
        rows.append(("Semiring", summary["semiring"]))
    if summary["finite_entries"]:
        mean = summary["sum"] / summary["finite_entries"]
        rows.append(("Distances", f"sum {number(summary['sum'])}, mean {mean:.6g}, max {number(summary['max'])}"))
    rows.append(("Time", f"{summary['stats']['seconds']:.3g} s, threads: {summary['stats']['threads']}"))
    return rows + [(name.capitalize(), summary[name]) for name in ("output", "plot") if summary.get(name)]
