"""A cached property with no lock.

That of Python 3.11 has one lock for all objects of a class. Threads wait for each other's objects, and a child
of `fork` waits for ever. Here two threads may both work out a value, and both get the first that is ready.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property  # noqa: TID251
else:

    class cached_property:
        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self.compute, self.__doc__ = compute, compute.__doc__

        def __set_name__(self, owner: type, name: str) -> None:
            self.name = name

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            return self if instance is None else vars(instance).setdefault(self.name, self.compute(instance))


__all__ = ["cached_property"]
