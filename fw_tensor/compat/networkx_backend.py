"""The NetworkX backend `fw_tensor`. NetworkX asks it about every call, so it imports nothing until it runs one."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import MappingProxyType, SimpleNamespace
from typing import Any

import networkx as nx

from fw_tensor.compat.networkx_info import BETWEENNESS, FUNCTIONS, MEASURES
from fw_tensor.compat.networkx_worth import should_run
from fw_tensor.errors import NegativeCycleError

NAME = "fw_tensor"


class LeftToNetworkX(Exception):
    """A case in which NetworkX's own code says what the answer, or the error, is."""

    replaced: Mapping[str, Any] = MappingProxyType({})  # arguments that it gets in place of the caller's


@dataclass(frozen=True)
class Wrapped:
    """The real conversion waits for the call."""

    __networkx_backend__ = NAME
    original: Any

    def is_directed(self) -> bool:
        return bool(self.original.is_directed())

    def is_multigraph(self) -> bool:
        return bool(self.original.is_multigraph())


def _wrap(graph: Any, *_: Any, **__: Any) -> Wrapped:
    """NetworkX is about to keep this on the graph, where it would draw warnings and end up in pickles."""
    cache = getattr(graph, "__networkx_cache__", None) or {}
    cache.get("backends", {}).pop(NAME, None)
    if cache.get("backends") == {}:
        del cache["backends"]
    return Wrapped(graph)


def _unwrap(value: Any, **_: Any) -> Any:
    return value.original if isinstance(value, Wrapped) else value


@contextmanager
def unbounded_errors() -> Iterator[None]:
    try:
        yield
    except NegativeCycleError as error:
        raise nx.NetworkXUnbounded(f"Negative cycle detected: {str(error).partition(';')[0]}") from error


def _bound(ours: Any, theirs: Any, arguments: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """The arguments by name. A newer NetworkX may have more. It does the work if any of those is set."""
    signature, known = inspect.signature(theirs), inspect.signature(ours).parameters
    given = signature.bind(*arguments, **named).arguments
    if any(value is not signature.parameters[name].default for name, value in given.items() if name not in known):
        raise LeftToNetworkX
    return {name: value for name, value in given.items() if name in known}


def _function(name: str) -> Callable[..., Any]:
    def run(G: Any, *arguments: Any, **named: Any) -> Any:
        home = "measures" if name in MEASURES else "betweenness" if name in BETWEENNESS else "paths"
        ours = getattr(import_module(f"{__package__}.networkx_{home}"), name)
        try:
            call = _bound(ours, getattr(nx, name), (_unwrap(G), *arguments), named)
            with unbounded_errors():
                return ours(**call)
        except LeftToNetworkX as handover:
            if handover.replaced:
                arguments, named = (
                    (),
                    {key: value for key, value in {**call, **handover.replaced}.items() if key != "G"},
                )
        return getattr(nx, name)(_unwrap(G), *arguments, backend="networkx", **named)

    return run


interface = SimpleNamespace(
    convert_from_nx=_wrap, convert_to_nx=_unwrap, should_run=should_run, **{name: _function(name) for name in FUNCTIONS}
)
