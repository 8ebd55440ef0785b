"""A graph in an Excel workbook."""

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats import delimited
from fw_tensor.io.options import Options, noted
from fw_tensor.tables.sheets import texts_of


def read(data: bytes, options: Options, format: str | None = None) -> Graph:
    """Reads the one visible sheet that holds a graph."""
    texts = texts_of(data)
    graphs, errors = [], []
    for title, text in sorted(texts.items(), key=lambda sheet: -len(sheet[1])):
        try:
            graphs.append(noted(delimited.read(text, options, format, ","), sheet=title))
        except InputError as error:
            errors.append(InputError(f"sheet {title!r}: {error}"))
            if not graphs:  # a fault in the largest sheet must not make a note beside it the graph
                raise errors[0] from error
    if len(graphs) != 1:
        titles = " and ".join(repr(graph.reading["sheet"]) for graph in graphs)
        raise InputError(
            f"the sheets {titles} each hold a graph; hide or remove all but one" if graphs else "it has no sheet"
        )
    return graphs[0]
