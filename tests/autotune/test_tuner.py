"""The autotuner, and the profiles that the library reads."""

import csv
import json
import math
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from reference import plain_distances, random_weights

import fw_tensor as fw
from autotune import cli, storage, trials, tune, tuner
from autotune.final import judge
from autotune.problem import Problem
from autotune.search import Search
from autotune.worker import Reply, Worker
from fw_tensor.cli.main import main
from fw_tensor.machine import profiles

PROBLEM = Problem("cpu", "float64", 128, None)
WINNER = {**PROBLEM.default, "block_size": 48, "kappa": 2}


class Scripted:
    """A worker whose times are known: only WINNER's block size and kappa are fast, and one block size fails."""

    def __init__(self, problem=None):
        self.asked = []

    def run(self, knobs, cutoff, deadline):
        self.asked.append(knobs)
        if knobs["block_size"] == 16:
            return Reply("failed", note="MemoryError")
        return Reply("timed", 0.1 * (1 + (knobs["block_size"] != 48) + (knobs["kappa"] != 2)))

    def close(self):
        self.asked.clear()


def narrow_choices(monkeypatch, problem, **choices):
    """A search ends once it has tried everything, so a small space keeps a test short on any machine."""
    every = {name: sorted({value, *choices.get(name, [])}) for name, value in problem.default.items()}
    monkeypatch.setattr(Problem, "choices", every)


def settings_in_use(size=128, **options):
    return fw.shortest_paths(random_weights(0, size, real=True), method="floyd-warshall", **options).plan.settings


def test_the_winner_is_found_kept_and_used(monkeypatch, capfd, cache):
    assert settings_in_use()["origin"] == "built-in rule" and not cache.exists()
    monkeypatch.setattr(tuner, "Worker", Scripted)
    narrow_choices(monkeypatch, PROBLEM, block_size=[16, 32, 48], kappa=[1, 2])
    outcome = tune("cpu", "float64", 128, 60)
    assert outcome.kept and outcome.verdict.best == WINNER
    assert {trial.note for trial in outcome.trials if trial.state == "failed"} == {"MemoryError"}
    assert settings_in_use() == {"block_size": 48, "kappa": 2, "lanes": "float64", "origin": "measured profile"}
    assert settings_in_use(options={"kappa": 1})["origin"] == "kappa argument and measured profile"
    assert settings_in_use(256)["origin"] == "built-in rule"
    main(["info", "--size", "128"])
    assert "block_size=48, kappa=2" in capfd.readouterr().out


def test_a_gain_within_the_noise_is_not_kept():
    rng, finalists = np.random.default_rng(0), [PROBLEM.default, WINNER]
    assert sum(judge(finalists, rng.lognormal(0, 0.2, (2, 15))).beats_default for _ in range(100)) <= 5
    assert judge(finalists, rng.lognormal(0, 0.05, (2, 15)) * [[1.3], [1]]).beats_default


def test_a_wrong_answer_has_no_time(monkeypatch):
    weights, distances = trials.known_graph(128, "float64")
    np.testing.assert_array_equal(plain_distances(weights), distances)
    runner = trials.runner_for(PROBLEM)
    assert runner.seconds(WINNER, math.inf) > 0
    monkeypatch.setattr(trials, "run_schedule", lambda *_: None)
    with pytest.raises(ArithmeticError, match="wrong"):
        runner.seconds(WINNER, math.inf)


def test_a_worker_that_dies_costs_one_candidate():
    worker, deadline = Worker(PROBLEM), time.monotonic() + 200
    worker.process.kill()
    states = [worker.run(knobs, math.inf, deadline).state for knobs in (WINNER, {**WINNER, "shape": "?"}, WINNER)]
    worker.close()
    assert states == ["failed", "failed", "timed"]


def test_a_resumed_search_repeats_nothing():
    asked = []
    for _ in range(2):
        worker = Scripted()
        with storage.opened_study(PROBLEM, fresh=False) as study:
            Search(PROBLEM, study, worker).run(lambda worker=worker: len(worker.asked) < 15, math.inf)
            study.ask()  # as if killed during a trial
        asked.append(set(map(PROBLEM.identity, worker.asked)))
    assert asked[1] and not asked[0] & asked[1]


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_the_command_searches_and_reports(backend, tmp_path, capfd, monkeypatch):
    narrow_choices(monkeypatch, Problem(backend, "float32", 256, None), kappa=[1, 2, 4])
    assert cli.main(["--backend", backend, "--size", "256", "--budget", "200", "--report", str(tmp_path)]) == 0
    assert {"default", "best", "gain", "spread"} <= set(capfd.readouterr().out.split())
    rows = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert {(row["kappa"], row["state"]) for row in rows} >= {("1", "timed"), ("2", "timed")}
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("heatmap.png", "kappa.png"))


def test_triton_keeps_a_profile_under_its_own_type_and_tries_no_code_twice():
    pytest.importorskip("triton")
    assert [Problem.checked("triton", name, 64, "sm_90").dtype for name in ("int8", "int16")] == ["int8", "int16"]
    small, large = (Problem("triton", "float32", size, "sm_90") for size in (16, 4096))
    assert [len(set(map(problem.identity, problem.candidates()))) for problem in (small, large)] == [1, 810]


def test_a_model_ranks_triton_and_drops_what_spills(monkeypatch):
    pytest.importorskip("triton")
    narrow_choices(monkeypatch, Problem("triton", "float64", 4096, "sm_90"), kappa=[2, 16], tile=["64x64", "128x128"])
    outcome = tune("triton", "float64", 4096, 300, target="sm_90")
    states = {(trial.settings["tile"], trial.state) for trial in outcome.trials}
    assert states == {("64x64", "timed"), ("128x128", "pruned")}
    (modelled,) = profiles.read_profiles()
    assert (modelled.basis, modelled.settings["kappa"]) == ("modelled", 2)
    measured = replace(modelled, device="H100", basis="measured")
    profiles.write_profile(measured)
    assert profiles.find_profile(("sm_90", "H100"), "triton", "float64", 4000) == measured


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--budget", "0"], "budget"),
        (["--dtype", "str"], "float32"),
        (["--target", "hopper"], "sm_90"),
        (["--size", "9999999"], "memory"),
    ],
)
def test_bad_flags(words, message, capfd):
    assert cli.main(words) == 1 and message in capfd.readouterr().err


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text[:40],
        lambda text: "[]",
        lambda text: text.replace("fw-tensor-profile", "other"),
        lambda text: text.replace('"version": 1', '"version": 99'),
        lambda text: text.replace('"kappa": 2', '"kappa": -2'),
        lambda text: text.replace('"block_size": 48', '"block_size": 48, "novelty": 1'),
    ],
)
def test_an_unusable_profile_gives_one_warning_and_the_defaults(change):
    profiles.write_profile(PROBLEM.profile(WINNER))
    profiles.profile_path().write_text(change(profiles.profile_path().read_text()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert [settings_in_use()["origin"] for _ in range(2)] == ["built-in rule"] * 2
    assert len(caught) == 1


def test_two_processes_lose_none_of_each_other_s_profiles():
    program = """
import sys
from fw_tensor.machine.profiles import Profile, write_profile
for size in range(1, 40):
    write_profile(Profile(sys.argv[1], "cpu", "float32", size, size, {"block_size": 16, "kappa": 1}, "measured"))
"""
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: subprocess.run([sys.executable, "-c", program, name], check=True), "ab"))
    assert len(json.loads(profiles.profile_path().read_text())["profiles"]) == 78
