"""Time every method that fits the graph, and check that they agree."""

from argparse import ArgumentParser, Namespace

from fw_tensor.api.compare import Timing, time_methods
from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import print_json, print_rows, shows_progress
from fw_tensor.errors import VerificationError, require_choice, require_count, require_positive
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import require_memory
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.planner import make_plan


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--methods", "--method", nargs="+", metavar="METHOD", help="default: auto, and all that fit")
    parser.add_argument("--time-limit", type=float, default=10, metavar="SECONDS", help="for each method (default: 10)")
    parser.add_argument("--repeats", type=int, default=3, help="a quick method's fastest run counts (default: 3)")
    parser.add_argument("--json", action="store_true", help="print the table as JSON")
    shared.add_ends(parser)
    shared.add_solving(parser, chooses_method=False)


def _print_table(timings: list[Timing]) -> None:
    best = min((timing.seconds for timing in timings if timing.seconds), default=1.0)
    rows = [
        (
            name,
            f"{seconds:.3g}" if seconds else "",
            f"{seconds / best:.2f}" if seconds else "",
            f"{scans:,}" if scans else "",
            outcome,
            note,
        )
        for name, outcome, seconds, scans, note in timings
    ]
    print_rows([("Method", "Seconds", "Relative", "Scans", "Result", ""), *rows], right=(1, 2, 3))


def run(flags: Namespace) -> None:
    names = [name for word in flags.methods or ["auto", *METHODS] for name in word.split(",")]
    for name in names:
        require_choice("method", name, ["auto", *METHODS])
    require_positive("--time-limit", flags.time_limit)
    graph, repeats = shared.graph_from(flags), require_count("--repeats", flags.repeats)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph))
    require_memory(
        3 * question.shape[0] * question.shape[1] * question.dtype.itemsize, "comparing results", "give fewer --sources"
    )
    make_plan(question._replace(backend="auto"))  # a negative cycle is an error once, not once for each method
    timings = []
    with progress_bar(shows_progress(flags.progress), "Comparing") as report:
        for timing in time_methods(question, names, flags.time_limit, repeats):
            timings.append(timing)
            if report:
                report(len(timings) / len(names))
    timings.sort(key=lambda timing: (timing.seconds is None, timing.outcome == "refused", timing.seconds))
    if flags.json:
        print_json([timing._asdict() for timing in timings])
    else:
        _print_table(timings)
    if wrong := [timing.method for timing in timings if timing.outcome == "differs"]:
        raise VerificationError(f"{', '.join(wrong)} gave wrong distances")
