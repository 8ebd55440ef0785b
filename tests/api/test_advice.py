"""Every argument that a message names exists in the call that the user made."""

import inspect
import re
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from conftest import ROOT
from reference import lines

import fw_tensor as fw
from fw_tensor.advice import ARGUMENTS
from fw_tensor.cli.main import main

ADJACENCY = np.array([[0, 2, 0], [0, 0, 3], [1, 0, 0.0]])
DOUBTFUL = [
    "from,to,minutes,km / 1,2,1,2",
    "p,q,trips / 1,2,7",
    "from_a,from_b,to_a,to_b / 1,2,1,2",
    'from,to,weight / 1,2,"1,200"',
    'node,jobs / 1,"1,200"',
    "from,to,weight / 1,2,nan",
    "from,to,oneway / 1,2,maybe",
    "from,to,weight / 1,2,-1 / 2,1,-1",
    "from,to,weight / 1,2,1e308 / 2,1,1e308",
    "from,to,weight,cost,reverse_cost / 1,2,1,2,3",
    "link_id,from_node_id,to_node_id,length / 1,1,2, / 2,2,1,4",
    "trip_id,origin,destination,mode / 1,1,2,3",
    "time,cost,length / 1,2,3",
    "1,2,3,4 / 2,1,3,4 / 2,1,3,4 / 1,2,3,4",
    "0,2,0 / 0,0,3 / 1,0,0",
    "1 2 {'length': 4}",
    "a,b,c / \xe9\xe9,\xe9,\udcff",
]
FUNCTIONS = [
    fw.shortest_paths,
    fw.summarize,
    fw.betweenness,
    fw.prepare,
    fw.plan,
    partial(fw.nearby, count=1),
    partial(fw.accessibility, amounts=[1, 1]),
    partial(fw.routes, sources=[1], targets=[2]),
    partial(fw.distances, weights=np.ones(1)),
    partial(fw.verify, result=np.zeros((2, 2))),
]


@pytest.fixture
def files(write):
    return [write(lines(text).encode(errors="surrogateescape"), f"file{at}") for at, text in enumerate(DOUBTFUL)]


def messages_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            call()
        except fw.Error as error:
            yield str(error)
    yield from (str(warning.message) for warning in caught)


def test_in_python(files):
    named = set()
    for function in [*FUNCTIONS, fw.read_graph, partial(fw.read_demand, sources=[1, 2], targets=[1, 2])]:
        for given in [*files, ADJACENCY]:
            for message in messages_of(partial(function, given)):
                by_reader = re.findall(r"read_graph\(path, (\w+)=", message)
                own = re.findall(
                    r"(?:(?<= with )(?=weight|source|amount|enc)|\b(?=\w+=))(\w+)", re.sub(r"\w+\(.*?\)", "", message)
                )
                assert set(own) <= set(inspect.signature(function).parameters), message
                assert set(by_reader) <= set(inspect.signature(fw.read_graph).parameters), message
                named |= {*own, *by_reader}
    assert named >= {"weight", "source", "amount", "decimal", "no_edge", "encoding", "negative_cycles", "directed"}


@pytest.mark.parametrize("command", ["solve", "summarize", "betweenness", "flows", "routes", "accessibility"])
def test_in_commands(files, write, capfd, command):
    with suppress(SystemExit):
        main([command, "--help"])
    flags, named = set(re.findall(r"--[\w-]+", capfd.readouterr().out)), set()
    sound, takes_two = write("1,2,1\n2,1,1\n"), command in ("flows", "routes", "accessibility")
    for file in files:
        for inputs in ([file, sound], [sound, file]) if takes_two else [[file]]:
            with warnings.catch_warnings(action="always"):
                main([command, *map(str, inputs)])
            said = "".join(line for line in capfd.readouterr().err.splitlines(True) if line.startswith("fw-tensor"))
            named |= set(re.findall(r"--[\w-]+", said))
            assert not re.search(r"\w=", said), said
    assert len(named) > 5 and named <= flags


def test_the_sources_name_only_arguments_that_can_be_respelled():
    texts = "".join(path.read_text() for path in (ROOT / "fw_tensor").rglob("*.py"))
    advised = set(re.findall(r"\b(?:pass|with|use|or|out) ([a-z_]+)=", texts))
    assert len(advised) > 10 and advised <= ARGUMENTS


@pytest.mark.filterwarnings("error::UserWarning")
def test_every_function_that_takes_a_matrix_takes_no_edge():
    expected = np.array([[0, 2, 5], [4, 0, 3], [1, 3, 0.0]])
    found = [
        fw.floyd_warshall(ADJACENCY, no_edge=0),
        fw.floyd_warshall_with_predecessors(ADJACENCY.astype(int), no_edge=0)[0],
        fw.nearby(ADJACENCY, count=3, no_edge=0).toarray(),
        fw.accessibility(ADJACENCY, np.eye(3), decay=lambda d: d, no_edge=0),
        fw.routes(ADJACENCY, *np.divmod(np.arange(9), 3), no_edge=0).distances.reshape(3, 3),
        fw.distances(ADJACENCY, np.array([2.0, 3, 1]), no_edge=0),
        fw.shortest_paths(fw.prepare(ADJACENCY, no_edge=0)).distances,
        fw.shortest_paths(fw.Graph.from_matrix(ADJACENCY, no_edge=0)).distances,
    ]
    np.testing.assert_array_equal(found, [expected] * len(found))
    fw.verify(ADJACENCY, expected, no_edge=0)
    assert fw.summarize(ADJACENCY, no_edge=0).diameter == 5
    assert fw.betweenness(ADJACENCY, no_edge=0).vertices.tolist() == [1, 1, 1]
    assert fw.minplus(ADJACENCY, ADJACENCY, no_edge=0)[0].tolist() == [np.inf, np.inf, 5]
    assert fw.shortest_paths(fw.Graph.from_matrix(ADJACENCY, no_edge=0, directed=False)).distance(0, 2) == 1


@pytest.mark.parametrize("library", ["numpy", "jax.numpy", "torch"])
def test_floyd_warshall_warns_of_an_adjacency_matrix(library):
    matrix = pytest.importorskip(library).asarray(ADJACENCY.astype(np.float32))
    with pytest.warns(UserWarning, match="no_edge=0"):
        fw.floyd_warshall(matrix)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert fw.floyd_warshall(matrix, no_edge=0)[0, 2] == 5
        fw.floyd_warshall(matrix + 1)
