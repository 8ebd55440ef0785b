"""Layered grids, after SPGRID of Cherkassky, Goldberg and Radzik."""

import numpy as np

from fw_tensor.errors import require_choice, require_count
from fw_tensor.generate.parts import Parts, Range, gap_power
from fw_tensor.graphs.graph import Graph


def grid(
    x: int,
    y: int,
    *,
    layer: str = "double-cycle",
    layer_weights: Range = (0, 100),
    ax: int = 0,
    ax_weights: Range = (0, 10_000),
    ix: int = 1,
    ih: int = 1,
    permute: bool = False,
    weights: Range = (1_000, 10_000),
    scale: str | None = None,
    seed: int | None = 0,
) -> Graph:
    """Make a grid of layers, and a source that is joined to the first.

    Parameters
    ----------
    x : int
        The number of layers.
    y : int
        The number of vertices in each.
    layer : {"path", "cycle", "double-cycle"}
        The shape of a layer.
    layer_weights : pair of ints
        The least and the greatest weight of that shape's edges.
    ax : int
        How many random edges each layer has besides.
    ax_weights : pair of ints
        The least and the greatest weight of those.
    ix : int
        How many later layers each layer is joined to.
    ih : int
        The step between those, so that they lie 1, 1 + ih, 1 + 2 ih, ... ahead.
    permute : bool
        Whether the edges between layers lead to random vertices, and not to the same place in the layer.
    weights : pair of ints
        The least and the greatest weight of an edge between layers.
    scale : {"linear", "square"}, optional
        Multiplies that weight by the jump, or by its square.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.

    Returns
    -------
    Graph
        Its vertex 0 is the source of the published experiments.

    Raises
    ------
    InputError
        If the arguments describe no graph of this kind.

    Examples
    --------
    >>> grid(64, 64)
    Graph(4097 vertices, 12288 edges)
    """
    for name, value, least in (("x", x, 1), ("y", y, 1), ("ax", ax, 0), ("ix", ix, 0), ("ih", ih, 1)):
        require_count(name, value, least)
    require_choice("layer", layer, ["path", "cycle", "double-cycle"])
    parts, power = Parts(x * y + 1, x * (y * (2 + ix) + ax), seed), gap_power(scale)
    layers = np.arange(1, x * y + 1, dtype=np.int32).reshape(x, y)
    ends = y - 1 if layer == "path" else y
    following = np.roll(layers, -1, 1)
    parts.add(layers[:, :ends], following[:, :ends], layer_weights)
    if layer == "double-cycle":
        parts.add(following, layers, layer_weights)
    tails = parts.rng.integers(0, y, (x, ax))
    parts.add(layers[:, :1] + tails, layers[:, :1] + parts.others(tails, y), ax_weights)
    for jump in range(1, min(1 + ix * ih, x), ih):
        heads = parts.rng.permuted(layers[jump:], axis=1) if permute else layers[jump:]
        parts.add(layers[:-jump], heads, weights, jump**power)
    parts.add(0, layers[0], weights)
    return parts.graph()
