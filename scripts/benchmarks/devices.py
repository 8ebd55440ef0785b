"""Memory and traffic of each device, measured and modelled. It needs a process of its own with four devices."""

import json
import math
import re
from unittest import mock

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import fw_tensor as fw
from benchmarks.harness import like_scipy, random_matrix
from fw_tensor.dense.jax import sharded as solver

SIZE = 4096
COPIES_OF_A_SHARE = 3.25  # weights, distances, and five masks of one byte a cell


def model(size, rows, columns, depth=solver.PANEL_DEPTH, item_bytes=4):
    """Bytes of memory, and bytes of panels over a whole run, for one device of a mesh."""
    row_panel, column_panel = depth * size / columns, depth * size / rows
    moved = row_panel * (rows > 1) + (column_panel + depth**2) * (columns > 1)
    memory = COPIES_OF_A_SHARE * size**2 / (rows * columns) + row_panel + column_panel
    return {"model_memory": item_bytes * memory, "model_moved": item_bytes * moved * math.ceil(size / depth)}


def _compiled(function, weights):
    program = function.lower(weights).compile()
    usage = program.memory_analysis()
    shapes = re.findall(r"= f32\[([\d,]+)\]\S* (?:all-\w+|collective-\w+)", program.as_text())
    return {
        "memory": usage.argument_size_in_bytes + usage.output_size_in_bytes + usage.temp_size_in_bytes,
        "largest": 4 * max((math.prod(map(int, shape.split(","))) for shape in shapes), default=0),
    }


def _program_of_a_plain_call(weights):
    with mock.patch.object(solver, "_program", wraps=solver._program) as maker:
        fw.floyd_warshall(weights)
    return solver._program(*maker.call_args.args)


def _moved(weights, check):
    """Counts the panels that pass through collectives while the program runs."""
    sizes, collective = [], lax.all_gather

    def counted(*arguments, **options):
        panel = collective(*arguments, **options)
        jax.debug.callback(lambda _, size=panel.nbytes: sizes.append(size), panel[0, 0])
        return panel

    jax.clear_caches()
    with mock.patch.object(lax, "all_gather", counted):
        check(fw.floyd_warshall(weights))
    jax.clear_caches()
    return sum(sizes) / len(weights.devices())


def report():
    weights = random_matrix(SIZE, "float32")
    jitted = jax.jit(fw.floyd_warshall)
    lines, check = [_compiled(jitted, jax.device_put(weights))], like_scipy(weights, 4)
    for shape in ((4, 1), (2, 2)):
        mesh = Mesh(np.reshape(jax.devices(), shape), ("rows", "columns"))
        sharded = jax.device_put(weights, NamedSharding(mesh, PartitionSpec("rows", "columns")))
        measured = _compiled(_program_of_a_plain_call(sharded), sharded)
        measured.update(under_jit=_compiled(jitted, sharded)["memory"], moved=_moved(sharded, check))
        lines.append({"name": f"{shape[0]} × {shape[1]}", **measured, **model(SIZE, *shape)})
    print(json.dumps(lines))
