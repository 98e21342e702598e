"""An approximation as it is typed in Python. The text is parsed, and never run."""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import cvmgraph as cvm
from cvmgraph._cli.options import UsageError

_LONGEST = 10_000
_CATALOGUE: Mapping[str, Callable[..., Any]] = {
    maker.__name__: maker
    for maker in (cvm.star, cvm.pair, cvm.diamond, cvm.dmp, cvm.depth, cvm.loops, cvm.history)
}
_MAKERS: Mapping[str, Callable[..., Any]] = {
    **_CATALOGUE,
    **{
        maker.__name__.lower(): maker
        for maker in (
            *(cvm.NodeCluster, cvm.EdgeCluster, cvm.Cluster, cvm.Cavity, cvm.Approximation),
            *(cvm.LoopCluster, cvm.BlockCluster, cvm.BallCluster, cvm.CliqueCluster),
        )
    },
}
EXAMPLE = "'NodeCluster(centre=(0, 2), neighbours=(1,))'"


def parse_approximation(text: str, *, memory: int | None = None, others: str = "") -> Any:
    """With `memory`, the approximation under that budget, or None if it has none to fall back on.

    `others` lists the command's other methods, for the message.
    """
    names = "star, pair, diamond, dmp, 'depth(3)', 'loops(4)'"
    remedy = f"give {names}, {others}or clusters such as {EXAMPLE}"
    try:
        if len(text) > _LONGEST:
            raise ValueError
        tree = ast.parse(text.strip(), mode="eval").body
        tree = _called(tree)
        value = _value(tree)
        if not isinstance(value, cvm.Approximation):
            value = cvm.Approximation(value)
        if memory is None:
            return value
        if isinstance(tree, ast.Call) and _maker(tree) in (cvm.depth, cvm.loops):
            budget = ast.keyword("memory", ast.Constant(memory))
            deep = _value(ast.Call(tree.func, tree.args, [*tree.keywords, budget]))
            return None if deep == value and _maker(tree) is cvm.depth else deep
        if isinstance(tree, ast.Call) and _maker(tree) in _CATALOGUE.values():
            return None
        return value.within(memory, otherwise=cvm.diamond())
    except (cvm.Error, TypeError) as error:
        cause = str(error).replace(".__init__", "")
        cause += "" if isinstance(error, cvm.Error) else f"; {remedy}"
        raise UsageError(f"in --method {text!r:.200}: {cause}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise UsageError(f"--method {text!r:.200} is not understood; {remedy}") from None


def _called(node: ast.expr) -> ast.expr:
    """A name of the catalogue needs no brackets."""
    bare = isinstance(node, ast.Name) and node.id.lower() in _CATALOGUE
    return ast.Call(node, [], []) if bare else node


def _maker(call: ast.Call) -> Callable[..., Any]:
    name = ast.unparse(call.func).lower().removeprefix("cvm.")
    if name not in _MAKERS:
        raise ValueError(name)
    return _MAKERS[name]


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(map(_value, node.elts))
    node = _called(node)
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
    if len(keywords) < len(node.keywords):
        raise TypeError("an argument is given twice")
    return _maker(node)(*map(_value, node.args), **keywords)
