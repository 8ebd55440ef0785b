"""The result of `assign`."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.solve import shortest_paths
from fw_tensor.errors import InputError, InputTypeError, LabelError, PositionError, some_of
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.threads import Job
from fw_tensor.traffic.loading import Loading


class Assignment:
    """A user equilibrium, as `assign` gives it.

    An equilibrium fixes only the total flows, so `class_flows` and `through` are one valid split of them.

    Attributes
    ----------
    graph : Graph
        The graph with an entry for each way, and with the congested times as its weights.
    flows : numpy.ndarray
        For each of its entries, in cars. Preloads are not counted.
    class_flows : mapping
        The same for each class by its name, in vehicles. A demand with no name is the class "default".
    gap : float
        The share of all cost that trips would save on their cheapest routes.
    objective : float
        Beckmann's, with the fixed costs and the penalties of turns.
    iterations : int
        How many times shortest paths were found and the gap was measured.

    Examples
    --------
    >>> from fw_tensor import assign
    >>> assign("examples/town.tntp", "examples/town_trips.csv").gap < 1e-6
    True
    """

    def __init__(
        self,
        graph: Graph,
        loadings: dict[Any, Loading],
        per_capacity: Array,
        preload: Array,
        gap: float,
        objective: float,
        iterations: int,
    ) -> None:
        self.graph, self.gap, self.objective, self.iterations, self._loadings = (
            graph,
            gap,
            objective,
            iterations,
            loadings,
        )
        in_cars = {name: loading.by_entry()[:-1] for name, loading in loadings.items()}
        self.flows: Array = np.sum(list(in_cars.values()), 0)
        self._class_flows = {name: flows / loadings[name].pce for name, flows in in_cars.items()}
        self._saturation = np.where(per_capacity < np.inf, (self.flows + preload) * per_capacity, np.nan)

    @property
    def class_flows(self) -> Mapping[Any, Array]:
        """By the name of each class, its flow in vehicles on each entry of `graph.edges`."""
        return MappingProxyType(self._class_flows)

    def _loading(self, name: Any) -> Loading:
        if name is None and len(self._loadings) == 1:
            return next(iter(self._loadings.values()))
        if name not in self._loadings:
            problem = "name a class" if name is None else f"there is no class {name!r}"
            raise LabelError(f"{problem}; the classes are {some_of(map(repr, self._loadings))}")
        return self._loadings[name]

    def _columns(self) -> dict[str, Array]:
        by_class = {f"flow_{name}": flows for name, flows in self._class_flows.items()}
        totals = {"flow": self.flows, "time": self.graph.edges["weight"], "flow_over_capacity": self._saturation}
        return totals | by_class if len(by_class) > 1 else totals

    @guarded
    def to_pandas(self) -> Any:
        """Give a row for each entry of `graph`.

        Returns
        -------
        pandas.DataFrame
            The graph's columns, and "flow", "time" and "flow_over_capacity", which counts the preload. With several
            classes, each has a column "flow_<name>".

        Raises
        ------
        BackendError
            If pandas is not installed.

        Examples
        --------
        >>> from fw_tensor import assign
        >>> list(assign("examples/town.tntp", "examples/town_trips.csv").to_pandas())[-3:]
        ['flow', 'time', 'flow_over_capacity']
        """
        return self.graph.to_pandas().assign(**self._columns())

    @guarded
    def skim(self, name: Any = None) -> ShortestPaths:
        """Give a class's cheapest paths between the zones, at the congested times.

        Parameters
        ----------
        name : optional
            The class, where there are several.

        Returns
        -------
        ShortestPaths
            Its distances include the class's fixed costs and the penalties of turns. `along` gives other skims.

        Raises
        ------
        InputError
            If there is no such class.

        Examples
        --------
        >>> from fw_tensor import assign
        >>> assign("examples/town.tntp", "examples/town_trips.csv").skim().along("length").shape
        (3, 3)
        """
        costed = self._loading(name).graph_at(self.graph, self.graph.edges["weight"])
        return shortest_paths(costed, sources=costed.zones, targets=costed.zones)

    @guarded
    def through(self, edges: Any, name: Any = None) -> tuple[Array, Array]:
        """Select links: give the trips that use any of them, each counted once.

        Parameters
        ----------
        edges : int or sequence of int
            Positions among the entries of `graph`.
        name : optional
            One class, in vehicles. By default all classes count, in cars.

        Returns
        -------
        table : numpy.ndarray
            Those trips, zones by zones.
        flows : numpy.ndarray
            Their flow on each entry.

        Raises
        ------
        InputError
            If there is no such entry or class.

        Examples
        --------
        >>> from fw_tensor import assign
        >>> found = assign("examples/town.tntp", "examples/town_trips.csv")
        >>> bool(np.isclose(found.through([0])[0].sum(), found.flows[0]))
        True
        """
        positions, count = np.ravel(edges), len(self.flows)
        if positions.size and positions.dtype.kind not in "iu":
            raise InputTypeError("edges must be positions in graph.edges; numpy.flatnonzero makes those of a mask")
        if len(outside := positions[(positions < 0) | (positions >= count)]):
            raise PositionError(f"there is no entry {outside[0]}; there are {count}, counted from 0")
        is_selected = np.bincount(positions.astype(np.intp), minlength=count + 1) > 0
        chosen, unit = (
            (list(self._loadings.values()), 1.0) if name is None else ([self._loading(name)], self._loading(name).pce)
        )
        tables, flows = zip(*(loading.through(is_selected, Job()) for loading in chosen), strict=True)
        return np.sum(tables, 0) / unit, np.sum(flows, 0) / unit

    def _as_start_of(self, loadings: Mapping[Any, Loading]) -> list[Loading | None]:
        ours, theirs = (next(iter(each.values())) for each in (self._loadings, loadings))
        if not all(map(np.array_equal, (*ours.roads[:3], ours.zones), (*theirs.roads[:3], theirs.zones))):
            raise InputError("start has other edges, zones or banned turns; to close a link, give it the weight inf")
        return [ours] if len(loadings) == len(self._loadings) == 1 else list(map(self._loadings.get, loadings))

    def __repr__(self) -> str:
        return f"Assignment({len(self.flows)} links, gap {self.gap:.1e} after {self.iterations} iterations)"
