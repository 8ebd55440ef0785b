"""The `fw-tensor` command, as a user meets it."""

import io
import json
import os
import signal
import subprocess
import sys

import pytest
from conftest import ROOT

import fw_tensor as fw
from fw_tensor.api import compare

ISLANDS = ROOT / "examples" / "islands.csv"


def test_solve_says_what_it_understood_and_found(run):
    text = run("solve", ISLANDS)
    assert all(
        part in text for part in ("edgelist", "7 vertices, 14 edges, directed", "minutes", "0 merged", "sum 1539,")
    )
    summary = json.loads(run("solve", ISLANDS, "--json", "--sources", "Harbour,Mill", "--limit", "25"))
    assert (summary["sources"], summary["finite_entries"], summary["sum"]) == (2, 8, 106)


def test_plan_solves_nothing(run, write):
    summary = json.loads(run("solve", write("p sp 1000000 1\na 1 2 3\n"), "--plan", "--json"))
    assert summary["method"] in fw.METHODS and "stats" not in summary


@pytest.mark.parametrize("out", ["out.npz", "out.npy", "out.csv"])
def test_each_output_verifies_against_its_own_graph_only(run, write, out):
    run("solve", ISLANDS, "-o", out)
    assert "all 49 distances" in run("verify", ISLANDS, out)
    changed = write(ISLANDS.read_text().replace("Market,Mill,9", "Market,Mill,8"))
    assert "the edge from 'Market' gives" in run("verify", changed, out, code=1)


def test_path_from_a_graph_and_from_a_saved_result(run):
    run("solve", ISLANDS, "-o", "saved.npz")
    for file in (ISLANDS, "saved.npz"):
        lines = run("path", file, "Harbour", "Summit").splitlines()
        assert lines[0] == "Harbour -> Market -> Mill -> Orchard -> Quarry -> Summit"
        assert lines[-1].split() == ["Total", "80"]


def test_standard_input_to_standard_output_keeps_every_digit(run, monkeypatch):
    for words, expected in (
        ([], ",a,b\na,0,0.30000000000000004\nb,inf,0\n"),
        (["--pairs"], "a,b,0.30000000000000004\n"),
    ):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a b 0.30000000000000004\n")))
        assert expected in run("solve", "-", "-o", "-", *words)


def test_labels_stay_text_in_spreadsheets_and_terminals(run, write, tmp_path):
    graph = write("from,to\n=SUM(A1),[red]x[/red]\n[red]x[/red],\x1b[2Jwipe\n")
    run("solve", graph, "-o", "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith(",'=SUM(A1),")
    assert fw.read_graph("out.csv").labels == fw.read_graph(graph).labels
    assert run("path", graph, "=SUM(A1)", "\x1b[2Jwipe").startswith("=SUM(A1) -> [red]x[/red] -> \\x1b[2Jwipe\n")


def test_plot(run, tmp_path):
    run("solve", ISLANDS, "--plot", "islands.svg")
    assert "Lighthouse" in (tmp_path / "islands.svg").read_text()


@pytest.mark.parametrize("out", ["g.gr", "g.mtx", "g.txt.gz", "g.npz"])
def test_generate_writes_what_reads_back(run, out):
    run("generate", "grid", "-x", "5", "-y", "4", "--potentials", "5000", "--seed", "3", "-o", out)
    expected = fw.generate.with_potentials(fw.generate.grid(5, 4, seed=3), 5000, seed=3)
    assert (fw.read_graph(out).to_scipy() != expected.to_scipy()).nnz == 0


def test_compare_times_stops_and_refuses(run, monkeypatch):
    """The time runs out at once for one method, and never for the others."""
    solve_within = compare.solve_within

    def within(question, _):
        return solve_within(question, 0 if question.method == "bellman-ford-stack" else 1e6)

    monkeypatch.setattr(compare, "solve_within", within)
    run("generate", "Grid-PHard", "-n", "8192", "-o", "hard.gr")
    methods = "dijkstra-heap,bellman-ford-stack,acyclic,auto"
    table = json.loads(run("compare", "hard.gr", "--sources", "1", "--methods", methods, "--json"))
    outcomes = {row["method"]: row["outcome"] for row in table}
    assert outcomes == dict(zip(methods.split(","), ["agrees", "stopped", "refused", "agrees"], strict=True))


def test_info(run):
    assert "from built-in rule" in run("info")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "absent.gr"], "cannot read absent.gr"),
        (["solve", ISLANDS, "-o", "out.txt"], "cannot tell the format"),
        (["solve", ISLANDS, "-o", "nowhere/out.npy"], "no folder nowhere"),
        (["solve", ISLANDS, "--method", "bfs"], "--method 'bfs' cannot take this task"),
        (["solve", ISLANDS, "--kappa", "0"], "kappa must be"),
        (["path", ISLANDS, "Harbor", "Mill"], "did you mean 'Harbour'?"),
        (["verify", ISLANDS, ISLANDS], "islands.csv"),
        (["generate", "grid", "-o", "g.gr"], "grid needs --x and --y"),
        (
            ["cluster", ISLANDS, "-o", "out.npy", "--coordinator", "127.0.0.1"],
            "under WSL" if sys.platform == "win32" else "is not HOST:PORT",
        ),
    ],
)
def test_bad_input_gives_one_line(run, words, message):
    errors = run(*words, code=1)
    assert message in errors and errors.count("\n") == 1


@pytest.mark.parametrize("out", ["out.npz", "out.npy", "out.csv"])
def test_a_failure_leaves_an_existing_output_as_it_was(run, write, tmp_path, out):
    graph, old = write("a b 200\nb c 200\n"), write("precious", out)
    assert "overflows uint8" in run("solve", graph, "--dtype", "uint8", "-o", out, code=1)
    assert old.read_text() == "precious" and set(tmp_path.iterdir()) == {graph, old}


def test_a_cluster_on_windows_says_what_to_do(run, monkeypatch):
    monkeypatch.setattr("platform.system", lambda: "Windows")
    assert "under WSL" in run("cluster", ISLANDS, "-o", "out.npy", code=1)


def test_the_graph_itself_is_never_overwritten(run, write):
    graph = write("a,b,1\n", "graph.csv")
    assert "is the graph itself" in run("solve", graph, "-o", graph, code=1)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")
@pytest.mark.parametrize(
    "words", [["--method", "floyd-warshall"], ["--method", "bellman-ford-stack", "--sources", "0"]]
)
def test_a_terminal_shows_progress_and_ctrl_c_ends_the_run(run, words):
    run("generate", "Grid-PHard", "-n", "16000", "-o", "hard.npz")
    terminal, its_end = os.openpty()
    command = [sys.executable, "-m", "fw_tensor", "solve", "hard.npz", *words]
    with subprocess.Popen(command, stderr=its_end, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(its_end)
        shown = b""
        while shown.count(b"Solving") < 15:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(200) == 130  # a run that ended by itself would give 0
        finally:
            process.kill()
    os.close(terminal)


def test_a_small_solve_imports_nothing_heavy(python):
    program = f"from fw_tensor.cli.main import main; import sys; main(['solve', {str(ISLANDS)!r}]); print(*sys.modules)"
    assert not {"jax", "torch", "triton", "optuna", "networkx", "matplotlib"} & set(python(program).split())


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


def test_every_question_takes_a_prepared_graph(run, write):
    run("prepare", ISLANDS, "-o", "prepared.npz")
    pairs = write("from,to\nHarbour,Mill\nMill,Mill\n", "pairs.csv")
    for file in (ISLANDS, "prepared.npz"):
        assert "sum 1539," in run("solve", file)
        _, far, same = rows_of(run("routes", file, pairs, "--paths"))
        assert (far[:3], same[2], "Market" in far[3]) == (["Harbour", "Mill", "19"], "0", True)
        near = rows_of(run("nearby", file, "--sources", "Harbour", "--count", "3"))[1:]
        assert near == [["Harbour", "Harbour", "0"], ["Harbour", "Market", "10"], ["Harbour", "Mill", "19"]]
        header, *sources = rows_of(run("summarize", file))
        assert (len(sources), sum(float(row[header.index("total")]) for row in sources)) == (7, 1539)


def test_skims_and_flows(run, write):
    links = write("from,to,weight,toll\nb,c,3,20\na,c,9,1\na,b,2,10\n", "links.csv")
    assert ["a", "c", "5", "30"] in rows_of(run("solve", links, "--along", "toll", "--pairs", "-o", "-"))
    flows = rows_of(run("flows", links, write("origin,destination,trips\na,c,7\na,b,1\n", "trips.csv")))
    assert [(*row[:2], row[-1]) for row in flows[1:]] == [("b", "c", "7"), ("a", "c", "0"), ("a", "b", "8")]
    pytest.importorskip("h5py")
    run("solve", links, "--along", "toll", "-o", "skims.omx")
    assert fw.read_graph("skims.omx", weight="toll").to_scipy().sum() == 60


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["slove", ISLANDS], "did you mean 'solve'"),
        (["solve", ISLANDS, "--weight", "minuts"], "did you mean 'minutes'"),
        (["solve", ISLANDS, "--method", "jonson"], "did you mean 'johnson'"),
        (["nearby", ISLANDS], "--limit"),
    ],
)
def test_a_slip_gets_advice_in_flags(words, advice):
    done = subprocess.run([sys.executable, "-m", "fw_tensor", *words], capture_output=True, text=True)
    assert done.returncode and advice in done.stderr and "Traceback" not in done.stderr


def test_a_guessed_direction_that_strands_most_pairs_is_pointed_out(run, data):
    file = data / "edgelist" / "london.connections.csv"
    assert "add --undirected" in run("solve", file) and "add --undirected" not in run("solve", file, "--undirected")


def test_info_check_exits_non_zero_on_a_mismatch(run, monkeypatch):
    monkeypatch.setattr("fw_tensor.api.selftest.present_backends", lambda: {"cpu": 40})
    assert run("info", "--check").count("agrees") == 10
    monkeypatch.setattr("fw_tensor.api.selftest.minplus", lambda a, b, backend: a)
    run("info", "--check", code=1)
