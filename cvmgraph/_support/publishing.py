"""Show and pickle exported names under the module that users import."""

import copyreg
import functools
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any


def publish(namespace: Mapping[str, Any]) -> None:
    """Make pickles name this module, so that private modules are free to move.

    A class keeps its own `__module__`, because `inspect` and Jupyter find its source by that.
    """
    for name in namespace["__all__"]:
        if inspect.isfunction(value := namespace[name]):
            value.__module__, value.__qualname__ = namespace["__name__"], name
        elif inspect.isclass(value):
            copyreg.pickle(value, functools.partial(_reduce, f"{namespace['__name__']}:{name}"))


def _reduce(name: str, value: Any) -> Any:
    make, arguments, *state = value.__reduce_ex__(2)
    is_plain = make.__name__ == "__newobj__" and len(arguments) == 1
    return (blank, (name,), *state) if is_plain else (make, arguments, *state)


def blank(name: str) -> Any:
    """An empty instance of a public class. Pickles name this function, so it must not move."""
    kind = pkgutil.resolve_name(name)
    return kind.__new__(kind)
