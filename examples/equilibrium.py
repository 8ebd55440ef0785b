"""The user equilibrium of a TNTP network.

Progress goes to standard error, and the last line of output is the Beckmann objective. The published
optimum of Chicago Sketch is for --toll-factor 0.02 --distance-factor 0.04.
"""

import argparse
import sys

import fw_tensor as fw

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("network")
parser.add_argument("trips")
parser.add_argument("--gap", type=float, default=1e-4, help="the relative gap at which to stop")
parser.add_argument("--iterations", type=int, default=5000)
parser.add_argument("--toll-factor", type=float, default=0, help="the cost of a unit of toll")
parser.add_argument("--distance-factor", type=float, default=0, help="the cost of a unit of length")
flags = parser.parse_args()

try:
    graph = fw.read_graph(flags.network)
    costs = flags.toll_factor * graph.edges.get("toll", 0) + flags.distance_factor * graph.edges["length"]
    cars = fw.VehicleClass(flags.trips, fixed_cost=costs)
    found = fw.assign(graph, cars, gap=flags.gap, max_iterations=flags.iterations, progress=sys.stderr.isatty())
except fw.Error as error:
    sys.exit(str(error))
if found.gap > flags.gap:
    sys.exit(f"the gap is still {found.gap:.2e} after {found.iterations} iterations; raise --iterations")
print(f"{found.objective:.3f}")
