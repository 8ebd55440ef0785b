"""Formats that are known but not read. Each is refused by name, with a way to convert it."""

import re

from fw_tensor.errors import InputError

_WITH_GEOPANDAS = "save its links with their end nodes as CSV, such as with `ogr2ogr -f CSV` or momepy"
_WITH_OSMNX = "build its streets with OSMnx, and write them with osmnx.save_graphml"
_BINARY = (
    (rb"\x00\x00\x27\x0a", "a shapefile", _WITH_GEOPANDAS),
    (rb"(?s)PK\x03\x04.*\.shp", "a zipped shapefile", _WITH_GEOPANDAS),
    (rb"SQLite format 3\x00", "an SQLite database or a GeoPackage", _WITH_GEOPANDAS),
    (
        rb"(?s).{4}\n\tOSMHeader",
        "an OpenStreetMap PBF file",
        "convert it with `osmium cat -o map.osm`, then " + _WITH_OSMNX,
    ),
    (rb"MATLAB \d", "a MATLAB file", "load it with scipy.io.loadmat, and pass the matrix"),
    (rb"\x80[\x02-\x05](\x95|c)", "a Python pickle", "load it yourself if you trust it, and pass the graph"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (.xls)", "save it as .xlsx or CSV"),
    (rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "an OpenDocument file", "save it as .xlsx or CSV"),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", "unpack it with `zstd -d`"),
    (rb"\xe2\x9b\xbe gt", "a graph-tool file", "save it from graph-tool as GraphML"),
)
_DOT_COMMENTS = rb"(?:\s*+(?://.*|#.*|/\*(?s:.*?)\*/))*+\s*"
_TEXT = (
    (
        _DOT_COMMENTS + rb'(?i:(strict\s+)?(di)?graph)(\s+\w+|\s*"[^"]*")?\s*\{',
        "a Graphviz DOT file",
        "convert it with `gv2gml`",
    ),
    (
        rb"(?i)\s*33D32945",
        "a SteinLib file",
        "keep its lines that begin with E, without the E, and read them as undirected",
    ),
    (rb'(?s)\s*\{.*"type"\s*:\s*"(FeatureCollection|Topology)"', "a GeoJSON file", _WITH_GEOPANDAS),
    (rb"(?s)\s*(<\?xml.*)?<osm[\s>]", "an OpenStreetMap file", _WITH_OSMNX),
    (rb"(?s)\s*(<\?xml.*)?<(network|net)[\s>]", "a MATSim or SUMO network", "export its links as CSV"),
    (rb"(?i)\s*dl[\s,]+(n|nr)\s*=?\s*\d", "a UCINET DL file", "open it in Gephi, and export GEXF"),
    (rb"(\s*#.*\n)*+\s*LEDA\.GRAPH", "a LEDA file", "load it with networkx.read_leda, and pass the graph"),
    (rb">>(graph6|sparse6|digraph6)<<", "a graph6 file", "load it with networkx.read_graph6, and pass the graph"),
    (rb"\s*\(tlp\s", "a Tulip file", "export it from Tulip as GML"),
    (rb"(?i)(\s*\*.*\n)*+\s*\$VISION\b", "a Visum file", "export its list of links as CSV"),
    (rb"(?i)(\s*c(\s.*)?\n)*+\s*t\s+(nodes|links)\b", "an Emme network", "export its links as CSV"),
    (rb"(?i)\s*nodedef>", "a GUESS GDF file", "open it in Gephi, and export GEXF"),
)
HEAD_BYTES = 4096


def refuse_foreign(content: bytes, *, is_text: bool) -> None:
    for pattern, name, way in _TEXT if is_text else _BINARY:
        if re.match(pattern, content[:HEAD_BYTES]):
            raise InputError(f"it is {name}, which fw-tensor does not read; {way}")
