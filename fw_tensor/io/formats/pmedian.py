"""OR-Library's p-median instances: 'VERTICES EDGES P', then undirected edges of which the last duplicate counts."""

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_of_edges, noted, numbered, require_promised
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.rows import SPACES, Rows

CUT_OFF_FROM = 10  # in a shorter file, a first edge may look like a header by chance


def recognises(rows: Rows) -> bool:
    first = rows.row(0)
    if rows.delimiter not in (SPACES, "\t") or len(first) != 3 or not all(map(is_count, first)):
        return False
    (size, promised, medians), edges = map(int, first), rows[1:]
    is_cut_off = CUT_OFF_FROM <= len(edges) < promised > size
    if not (1 <= medians <= size and edges.usual_width == 3 and (promised == len(edges) or is_cut_off)):
        return False
    ends = [edges.column(column).integers() for column in (0, 1)]
    if any(ids is None or ids.min() < 1 or ids.max() > size for ids in ends):
        return False
    if promised <= size:
        raise InputError(
            f"line {rows.lines[0]} may be an edge or the header of a p-median file; "
            "pass format='edgelist' or format='pmed'"
        )
    return True


def read(rows: Rows, options: Options) -> Graph:
    options.require_no_columns("a p-median file")
    rows.require_width(3, "three numbers")
    if not all(map(is_count, rows.row(0))):
        raise InputError("a p-median file begins with the line 'VERTICES EDGES P'")
    (size, promised, _), edges = map(int, rows.row(0)), rows[1:]
    require_promised("edges", promised, len(edges))
    labels = numbered(1, size, len(edges))
    tails, heads = (edges.column(column).vertices(1, size) for column in (0, 1))
    weights = options.weights(edges.column(2))
    if options.duplicates:
        return graph_of_edges(tails, heads, weights, labels, options, directed=False)
    # Earlier duplicates stay in the table, closed.
    is_lost = EdgeTable(tails, heads, weights, np.array(not options.directed)).superseded("last")
    graph = graph_of_edges(tails, heads, np.where(is_lost, np.inf, weights), labels, options, directed=False)
    return noted(graph, merged_duplicates=int(is_lost.sum()), duplicates="last")
