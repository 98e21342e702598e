"""Parsing in which no option goes unused: each is taken by the command, or refused."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import read_bytes

OptionGroup = argparse._ActionsContainer


class UsageError(InvalidValueError):
    """The command line is wrong in itself, whatever the files hold."""


class _Once(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, spelling: Any = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{spelling} is given twice; keep one")
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """Every option that is left out is None, so that the defaults are the library's."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)
        self.register("action", None, _Once)
        # Before Python 3.14, argparse takes values such as -1e-3 and -,source,target for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$|,)")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def add_switch(group: OptionGroup, name: str, help: str) -> None:
    group.add_argument(name, action="store_const", const=True, help=help)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Options:
    """What the user typed, and which of it the command has taken."""

    def __init__(self, typed: argparse.Namespace) -> None:
        self._given = {name: value for name, value in vars(typed).items() if value is not None}
        self._taken: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def peek(self, name: str) -> Any:
        return self._given.get(name)

    def take(self, name: str, default: Any = None) -> Any:
        self._taken.add(name)
        return self._given.get(name, default)

    def take_given(self, *names: str) -> dict[str, Any]:
        """Those of these options that were typed, as keyword arguments."""
        return {name: self.take(name) for name in names if name in self}

    def remove(self, *names: str) -> dict[str, Any]:
        """As `take_given`, but nothing that is read later sees them."""
        return {name: self._given.pop(name) for name in names if name in self}

    def require(self, name: str, asker: str) -> Any:
        if name not in self:
            raise UsageError(f"{asker} needs {flag(name)}; add it")
        return self.take(name)

    def refuse_untaken(self, circumstance: str, *names: str) -> None:
        """Refuse those of `names`, by default all options, that were typed but not taken."""
        for name in names or self._given:
            if name in self and name not in self._taken:
                raise UsageError(f"{flag(name)} has no effect {circumstance}; leave it out")


def whole(least: int) -> Callable[[str], int]:
    """The type of an option that counts. It takes 1000000, 1_000_000 and 1e6."""

    def read(text: str) -> int:
        try:
            value: float = int(text)
        except ValueError:
            value = number(text)
        if not value >= least or value % 1:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(value)

    return read


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; the decimal mark is a point" * ("," in text)
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None


def setting(text: str) -> float | list[float] | str:
    """A number, several with commas between them, or else a name."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def size_in_bytes(text: str) -> int:
    if (size := read_bytes(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500kB or 2MB")
    return size
