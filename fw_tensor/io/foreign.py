"""Formats that are known but not read. Each is refused by name, with a way to convert it."""

import re

from fw_tensor.errors import InputError

_AS_A_FILE = "give it as a plain file, neither packed nor through a pipe"
_BINARY = (
    (rb"\x00\x00\x27\x0a", "a shapefile in a form", _AS_A_FILE),
    (rb"SQLite format 3\x00", "an SQLite database", "export its links as CSV or as a GeoPackage, and give that file"),
    (rb"(?s).{4}\n\tOSMHeader", "an OpenStreetMap extract in a form", _AS_A_FILE),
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
    (rb'(?s)\s*\{.*"type"\s*:\s*"FeatureCollection"', "GeoJSON in a form", _AS_A_FILE),
    (rb'(?s)\s*\{.*"type"\s*:\s*"Topology"', "a TopoJSON file", "convert it with `ogr2ogr`"),
    (rb"(?s)\s*(<\?xml.*)?<osm[\s>]", "OpenStreetMap's XML", "convert it with `osmium cat -o map.osm.pbf`"),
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
