"""Print a shortest route, the cost of each leg, and the total."""

from argparse import ArgumentParser, Namespace
from itertools import accumulate

from fw_tensor.api.result import load
from fw_tensor.api.solve import solve
from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import number, print_json, print_rows, printable, shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.semirings import SEMIRINGS
from fw_tensor.io.formats.saved_result import is_result
from fw_tensor.machine.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser, "a graph file, a saved .npz result, or - for standard input")
    parser.add_argument("start", metavar="FROM")
    parser.add_argument("end", metavar="TO")
    parser.add_argument("--json", action="store_true", help="print the route as JSON")
    parser.add_argument("--limit", type=float, help="a longer route counts as none")
    shared.add_semiring(parser)
    shared.add_solving(parser)


def run(flags: Namespace) -> None:
    has_new_rules = any(getattr(flags, name) is not None for name in shared.RULES)
    result = load(flags.file) if is_result(flags.file) and not has_new_rules else None
    if result and flags.semiring not in (None, result.semiring):
        raise InputError(f"{flags.file} was solved under --semiring {result.semiring}; give the graph's own file")
    graph = result.graph if result else shared.graph_from(flags)
    start, end = (
        graph.labels[graph.labels.position(shared.label_from(text, graph.labels))] for text in (flags.start, flags.end)
    )
    if result is None:
        question = shared.question_from(flags, graph, [start], [end])
        with progress_bar(shows_progress(flags.progress), "Solving") as question.job.progress:
            result = solve(question)
    route, legs, total = result.path(start, end), result.legs(start, end), result.distance(start, end)
    if flags.json:
        print_json({"path": route, "weights": [weight for *_, weight in legs], "distance": total})
        return
    print(" -> ".join(map(printable, route)))
    sums = accumulate((weight for *_, weight in legs), SEMIRINGS[result.semiring].worth_of_both)
    rows = [
        (tail, head, number(weight), f"{so_far:.12g}") for (tail, head, weight), so_far in zip(legs, sums, strict=True)
    ]
    print_rows([("From", "To", "Cost", "So far"), *rows, ("Total", "", "", f"{total:.12g}")], right=(2, 3))
