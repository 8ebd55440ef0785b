"""Files as people save them: the same graph, or a message that says what to do."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import fw_tensor as fw
from fw_tensor.io.formats import delimited
from fw_tensor.tables import numbering as names
from fw_tensor.tables import rows

EDGES = {("Köln", "Bonn"): 1234.5, ("Bonn", "Trier"): 2, ("Trier", "Köln"): 0}
CSV = "source,target,weight\nKöln,Bonn,1234.5\nBonn,Trier,2\nTrier,Köln,0\n"
MATRIX = np.array([[0, 4, np.inf], [np.inf, 0, 0], [2.5, 7, 0]])
NUMBERED = {(0, 1): 4, (1, 2): 0, (2, 0): 2.5, (2, 1): 7}
FROM_ONE = {(tail + 1, head + 1): weight for (tail, head), weight in NUMBERED.items()}
TRIANGLE = {(1, 2): 5, (1, 3): 6, (2, 3): 7, (2, 1): 5, (3, 1): 6, (3, 2): 7}
DIMACS = "c roads\np sp 3 4\na 1 2 4\na 2 3 0\na 3 1 2.5\na 3 2 7\n"
TNTP = """<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 3\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 4\n<END OF METADATA>
~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\t;
\t1\t2\t9\t1\t4\t;\n\t2\t3\t9\t1\t0\t;\n\t3\t1\t9\t1\t2.5\t;\n\t3\t2\t9\t1\t7\t;\n"""
TSPLIB = "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {}\nEDGE_WEIGHT_SECTION\n{}\nEOF\n"


def edges_of(graph):
    entries = graph.to_scipy().tocoo()
    return {(graph.labels[u], graph.labels[v]): w for u, v, w in zip(*entries.coords, entries.data, strict=True)}


def saved(save, *arguments):
    stream = io.BytesIO()
    save(stream, *arguments)
    return stream.getvalue()


def zipped(stream, content):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("graph.csv", content)


def workbook(stream, lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.save(stream)


def by_networkx(writer, key):
    graph = nx.DiGraph([(*ends, {key: weight}) for ends, weight in EDGES.items()])
    return saved(lambda stream: writer(graph, stream))


SAME_AS_CLEAN = {
    "clean": CSV,
    "copied from Markdown": f"```csv\n{CSV}```\n",
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r").rstrip(),
    "one accent in two parts": CSV.replace("Köln", "Ko\u0308ln", 1),
    "a rule under the header": CSV.replace("weight\n", "weight\n-,-,-\n"),
    "tabs": CSV.replace(",", "\t"),
    "spaces, no header": CSV.replace(",", "  ").partition("\n")[2],
    "semicolons and decimal commas": CSV.replace(",", ";").replace("1234.5", "1.234,5"),
    "thousands": CSV.replace("1234.5", '"1,234.5"'),
    "title and blank rows": "Road lengths,,\n,,\n" + CSV.replace("\nBonn", "\n\n,,\nBonn"),
    "stray spaces and header case": CSV.replace(",", " , ").replace("source", " SOURCE").replace("weight", "Weight"),
    "columns in another order": "km,To,From\n1234.5,Bonn,Köln\n2,Trier,Bonn\n0,Köln,Trier\n",
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": saved(zipped, CSV),
    "xlsx": saved(workbook, [["Roads"], [], ["from", "to", "km"], *([*ends, km] for ends, km in EDGES.items())]),
    "xlsx with one split accent": saved(
        workbook, [["from", "to", "km"], ["Ko\u0308ln", "Bonn", 1234.5], ["Bonn", "Trier", 2], ["Trier", "Köln", 0]]
    ),
    "labelled table": ",Köln,Bonn,Trier\nKöln,0,1234.5,-\nBonn,INF,0,2\nTrier,0,,0\n",
    "graphml": by_networkx(nx.write_graphml, "length"),
    "gml": by_networkx(nx.write_gml, "weight"),
    "networkx edge list": by_networkx(nx.write_edgelist, "weight"),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_however_it_was_saved_it_is_the_same_graph(write, content):
    assert edges_of(fw.read_graph(write(content, "misleading.mtx"))) == EDGES


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (DIMACS, {}, FROM_ONE),
        (TNTP, {}, FROM_ONE),
        (TNTP, {"weight": "capacity"}, dict.fromkeys(FROM_ONE, 9)),
        (saved(np.save, MATRIX), {}, NUMBERED),
        (saved(np.save, np.asfortranarray(MATRIX, ">f4")), {}, NUMBERED),
        (saved(scipy.sparse.save_npz, scipy.sparse.csgraph.csgraph_from_dense(MATRIX, np.inf)), {}, NUMBERED),
        (saved(scipy.io.mmwrite, scipy.sparse.csgraph.csgraph_from_dense(MATRIX, np.inf)), {}, FROM_ONE),
        (saved(scipy.io.mmwrite, np.where(np.inf == MATRIX, -1, MATRIX)), {"no_edge": -1}, FROM_ONE),
        ("%%MatrixMarket matrix coordinate integer skew-symmetric\n2 2 1\n2 1 3\n", {}, {(2, 1): 3, (1, 2): -3}),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n", {}, {(2, 1): 1, (1, 2): 1}),
        ("3\n0 4 -\n- 0 0\n2.5 7 0\n", {}, NUMBERED),
        ("3 4\n0 1 4\n1 2 0\n2 0 2.5\n2 1 7\n", {}, NUMBERED),
        (",1,2,3\n1,0\n2,5,0\n3,6,7,0\n", {}, TRIANGLE),
        (TSPLIB.format("UPPER_ROW", "5 6\n7"), {}, TRIANGLE),
        (TSPLIB.format("LOWER_DIAG_ROW", "0 5 0 6 7 0"), {}, TRIANGLE),
        ("3 4 1\n1 2 1\n1 3 6\n2 3 7\n2 1 5\n", {}, TRIANGLE),  # p-median, where the last duplicate wins
        ("# Nodes: 2 Edges: 1\n# FromNodeId\tToNodeId\n30\t700\n", {}, {(30, 700): 1}),
        ("% sym posweighted\n% 1 2 2\n1 2 3 1700000000\n", {}, {(1, 2): 3, (2, 1): 3}),
        ("Source,Target,Type\na,b,Undirected\nb,c,Directed\n", {}, {("a", "b"): 1, ("b", "a"): 1, ("b", "c"): 1}),
        ("C# Java 2\nJava Go 3\n", {}, {("C#", "Java"): 2, ("Java", "Go"): 3}),
        ("from;to\n3;3.000\n1;2\n", {}, {("3", "3.000"): 1, ("1", "2"): 1}),
        ("from,to\n007,7\n", {}, {("007", "7"): 1}),
        ("x,a,b,5,6\n", {"source": 2, "target": 1, "weight": 4}, {("b", "a"): 6}),
        ("a,b,5\na,b,2\na,b,4\n", {"duplicates": "sum"}, {("a", "b"): 11}),
        ("from;to;km\na;b;1.234\n", {"decimal": ","}, {("a", "b"): 1234}),
        ("from,to\nŁódź,Kraków\n".encode("cp1250"), {"encoding": "cp1250"}, {("Łódź", "Kraków"): 1}),
    ],
)
def test_each_format_and_option(write, content, options, expected):
    assert edges_of(fw.read_graph(write(content), **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (CSV.encode() + b"Bonn,Ems\xa0,1\n", "line 5 has a byte that is not UTF-8"),
        ("source,weight\na,1\nb,2\n", "does not name the target"),
        ("from;to;km\na;b;1.234\n", "line 2 .* thousands separator; pass decimal="),
        ("from,to,km,minutes\na,b,1,2\n", "'km' or 'minutes'; choose one with weight"),
        ("from,to,km\na,b,1\nb,c,far\n", "line 3 has the km 'far'"),
        ("from,to,km\na,b,1\nb,c,\n", "line 3 has an empty km"),
        ("from,to,km\na,b,nan\n", "line 2 .*no_edge=nan"),
        ("from,to,km\na,b,1,5\n", "line 2 has the cell '5' beyond its header"),
        ('from,to\n"a,b\n', "line 2 opens a quote"),
        (",a,b,c\na,0,1,2\nb,1,0,2\n", "not square"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 1\n2 3 1\n", "3 expected, 2 found"),
        ("%%MatrixMarket matrix coordinate complex general\n1 1 0\n", "its field is 'complex'"),
        (DIMACS.replace("a 3 2 7\n", ""), "4 expected, 3 found"),
        (DIMACS.replace("a 3 2", "a 3 4"), "line 6 has the vertex '4'"),
        (TNTP.replace("\t2.5", "\t"), "line 9 has an empty free_flow_time"),
        (TSPLIB.format("UPPER_ROW", "5 6"), "3 expected, 2 found"),
        (SAME_AS_CLEAN["graphml"][:-30], "cut off"),
        (SAME_AS_CLEAN["gml"][:-3], "cut off"),
        (SAME_AS_CLEAN["gzip"][:-9], "cut off"),
        (saved(np.save, MATRIX)[:-1], "promises 72 bytes"),
        (saved(np.save, np.array([[None]])), "pickled"),
        (saved(workbook, [["from", "to", "km"], ["a", "b", "=1+1"]]), "formula in C2"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_doubtful_or_damaged_file_is_refused_with_the_cause(write, content, message):
    with pytest.raises(fw.InputError, match=message):
        fw.read_graph(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p sp 2000000000 1\na 1 2 3\n", "claims 2,000,000,000 vertices"),
        ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", "1000000000000 expected"),
        ("1000000\n1 2 3 4 5\n", "1000000000000 expected"),
        (TSPLIB.replace("3", "1000000").format("FULL_MATRIX", "1"), "1000000000000 expected"),
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
        (gzip.compress(b"1 2\n" * (1 << 20)) * 200, "expands past the limit of 268 MB"),
    ],
    ids=range(6),
)
def test_an_absurd_size_is_refused_in_little_memory(write, content, message):
    path = write(content)
    fw.read_graph(write(CSV, "warm"))
    tracemalloc.start()
    try:
        with pytest.raises(fw.InputError, match=message):
            fw.read_graph(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_the_reading_says_what_was_understood(write):
    reading = fw.read_graph(write(gzip.compress((CSV + "Bonn,Trier,9\n").encode("utf-16")))).reading
    expected = {
        "format": "edgelist",
        "compression": "gzip",
        "encoding": "utf-16",
        "weight": "weight",
        "merged_duplicates": 1,
    }
    assert expected.items() <= reading.items()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.gr"):
        fw.read_graph(tmp_path / "absent.gr")


@pytest.mark.parametrize("name", ["clean", "labelled table", "graphml", "gml", "xlsx", "zip"])
def test_damage_never_gives_another_kind_of_error(write, name):
    content, rng, refused = SAME_AS_CLEAN[name], np.random.default_rng(0), 0
    for _ in range(60):
        damaged = np.frombuffer(content.encode() if isinstance(content, str) else content, np.uint8).copy()
        damaged[rng.integers(len(damaged), size=2)] = rng.choice(list(b'0,"\n<[- \xff'), 2)
        try:
            fw.read_graph(write(damaged.tobytes()))
        except fw.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("gap", [",", "\t", " "])
@pytest.mark.parametrize("stem", ["v", "Place", "Place_number_"])
def test_a_large_file_is_read_in_parts_with_the_same_outcome(write, monkeypatch, gap, stem):
    monkeypatch.setattr(rows, "BYTES_PER_PART", 100)
    monkeypatch.setattr(delimited, "PIECE_BYTES", 1000)
    monkeypatch.setattr(names, "FIRST_SLOTS", 128)
    edges = {(f"{stem}{number}", f"{stem}{number * 7 % 999 + 1}x"): number for number in range(1000)}
    text = "".join(gap.join([*ends, str(weight)]) + "\n" * (1 + weight % 3) for ends, weight in edges.items())
    graph = fw.read_graph(write(text))
    assert edges_of(graph) == edges and graph.labels == list(dict.fromkeys(name for ends in edges for name in ends))
    with pytest.raises(fw.InputError, match="line 2000 has the weight 'far'"):
        fw.read_graph(write(text + gap.join(["a", "b", "far"])))


@pytest.mark.parametrize(("height", "message"), [(0, "a header and no edges"), (14, "15 columns and 14 rows")])
def test_a_table_with_rows_missing_is_no_list_of_edges(write, height, message):
    lines = [[f"Town {letter}" for letter in "ABCDEFGHIJKLMNO"], *[["1.5"] * 15] * height]
    with pytest.raises(fw.InputError, match=message):
        fw.read_graph(write("\n".join(map(";".join, lines))))
