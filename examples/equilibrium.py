"""User equilibrium on a TNTP network, by conjugate Frank-Wolfe (Mitradjieva and Lindberg, 2013).

Progress goes to standard error, and the last line of output is the Beckmann objective. The published
optimum of Chicago Sketch is for --toll-factor 0.02 --distance-factor 0.04.
"""

import argparse
import sys

import numpy as np
from scipy.optimize import brentq

import fw_tensor as fw

MOST_OF_THE_OLD_TARGET = 0.99


class Links:
    """Each link's BPR curve: cost = fixed + delay * (flow / capacity) ** power."""

    def __init__(self, edges, toll_factor, distance_factor):
        free_flow, self.power = edges["weight"], edges["power"]
        self.fixed = free_flow + toll_factor * edges.get("toll", 0) + distance_factor * edges["length"]
        self.delay = np.where(edges["capacity"] > 0, free_flow * edges["b"], 0)
        self.capacity = np.where(edges["capacity"] > 0, edges["capacity"], 1)

    def congestion(self, flows):
        return self.delay * (flows / self.capacity) ** self.power

    def costs(self, flows):
        return self.fixed + self.congestion(flows)

    def slopes(self, flows):
        return self.power * self.congestion(flows) / np.maximum(flows, 1e-9)

    def beckmann(self, flows):
        return flows @ (self.fixed + self.congestion(flows) / (self.power + 1))


def all_or_nothing(graph, costs, demand):
    return fw.shortest_paths(graph.with_weights(costs), sources="zones", targets="zones").flows(demand)


def conjugate_target(links, flows, loading, old_target):
    """A mix of the new loading and the old target, such that a step towards it does not undo the last one."""
    old_direction = (old_target - flows) * links.slopes(flows)
    numerator, denominator = old_direction @ (loading - flows), old_direction @ (loading - old_target)
    share = numerator / denominator if denominator else 0
    return loading + share * (old_target - loading) if 0 < share < MOST_OF_THE_OLD_TARGET else loading


def step_towards(links, flows, target):
    def descent(step):
        return links.costs((1 - step) * flows + step * target) @ (target - flows)

    step = 0 if descent(0) >= 0 else 1 if descent(1) <= 0 else brentq(descent, 0, 1)
    return (1 - step) * flows + step * target


def equilibrium(graph, links, demand, wanted_gap, most_iterations):
    flows = target = all_or_nothing(graph, links.fixed, demand)
    for iteration in range(1, most_iterations + 1):
        costs = links.costs(flows)
        loading = all_or_nothing(graph, costs, demand)
        gap = costs @ (flows - loading) / (costs @ flows or 1)
        print(f"iteration {iteration}: relative gap {gap:.2e}", file=sys.stderr)
        if gap <= wanted_gap:
            return flows
        target = conjugate_target(links, flows, loading, target)
        flows = step_towards(links, flows, target)
    sys.exit(f"the gap is still {gap:.2e} after {most_iterations} iterations; raise --iterations")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("trips")
    parser.add_argument("--gap", type=float, default=1e-4, help="the relative gap at which to stop")
    parser.add_argument("--iterations", type=int, default=5000)
    parser.add_argument("--toll-factor", type=float, default=0, help="the cost of a unit of toll")
    parser.add_argument("--distance-factor", type=float, default=0, help="the cost of a unit of length")
    flags = parser.parse_args()

    try:
        graph = fw.prepare(flags.network)
        demand = fw.read_demand(flags.trips, graph.zones, graph.zones)
        links = Links(graph.edges, flags.toll_factor, flags.distance_factor)
        flows = equilibrium(graph, links, demand, flags.gap, flags.iterations)
    except fw.Error as error:
        sys.exit(str(error))
    print(f"{links.beckmann(flows):.3f}")


if __name__ == "__main__":
    main()
