"""Draws a street map with its busiest links: those that carry the most shortest paths.

python examples/busiest_streets.py [STREETS.graphml] [-o MAP.png]

The file is one that OSMnx saved. Without it, a town with two bridges is made up.
"""

from argparse import ArgumentParser

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import fw_tensor as fw


def made_up_town(side=30):
    town, rng = nx.grid_2d_graph(side, side), np.random.default_rng(0)
    river = side // 2
    town.remove_edges_from(((river, y), (river + 1, y)) for y in range(side) if y not in (side // 4, side - 5))
    for (x, y), corner in town.nodes.items():
        corner.update(x=x + rng.uniform(-0.3, 0.3), y=y + rng.uniform(-0.3, 0.3))
    for tail, head, street in town.edges(data=True):
        street["length"] = np.hypot(*(town.nodes[tail][axis] - town.nodes[head][axis] for axis in "xy"))
    return town


def draw(town, path):
    """Returns the ends of the busiest link."""
    links = list(town.edges(data="length"))
    number = {corner: place for place, corner in enumerate(town)}
    tails, heads, lengths = np.array([(number[tail], number[head], float(length)) for tail, head, length in links]).T
    ends = np.stack([tails, heads]).astype(int)
    load = fw.betweenness(fw.Graph.from_edges(*ends, lengths, directed=town.is_directed())).edges

    places = np.array([(float(corner["x"]), float(corner["y"])) for corner in town.nodes.values()])
    order = np.argsort(load)  # the busiest are drawn last
    share = load[order] / load.max()
    lines = LineCollection(places[ends.T[order]], array=share**0.5, linewidths=0.4 + 4 * share, cmap="inferno_r")
    lines.set_clim(-0.15, 1)
    axes = Figure(figsize=(7, 7), layout="tight").subplots()
    axes.add_collection(lines)
    axes.autoscale()
    axes.set_axis_off()
    axes.figure.savefig(path, dpi=120)
    return links[order[-1]][:2]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("streets", nargs="?")
    parser.add_argument("-o", "--out", default="busiest_streets.png")
    flags = parser.parse_args()
    tail, head = draw(nx.read_graphml(flags.streets) if flags.streets else made_up_town(), flags.out)
    print(f"The busiest link joins {tail} and {head}. The map is in {flags.out}.")
