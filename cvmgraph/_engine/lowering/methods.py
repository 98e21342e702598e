"""Turn a formula into a program. The method follows from the structure of the formula alone."""

import functools
from collections.abc import Iterable, Iterator, Sequence

import attrs

from cvmgraph._engine.deriving.rules import LARGEST_GAIN
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.lowering.tables import ALONG, ProgramWriter, Tensor, in_order
from cvmgraph._regions.parts import Variable, Variables

OWN, NEXT, INPUT = (0, 1), (0, 0), (1, 1)


@attrs.frozen
class Operand:
    """A table that is read with these axes, and made conditional on `given`."""

    axes: Variables
    given: frozenset[Variable]


@attrs.frozen
class Branch:
    """The operands and the results of `count` like neighbours, each at place 1."""

    count: int
    operands: tuple[Operand, ...]
    results: tuple[Variables, ...]


@attrs.frozen(cache_hash=True)
class SeparableFormula:
    """A table of the centre times one conditional per neighbour, and perhaps the factor.

    Its ports are the shared operands, the operands of each branch, the shared results, and the
    results of each branch. The port of a branch has a row for each of its neighbours.
    """

    states: int
    shared: tuple[Operand, ...]
    results: tuple[Variables, ...]
    branches: tuple[Branch, ...]
    owns_factor: bool
    reads_own_state: bool
    renormalizes: bool


@attrs.frozen(cache_hash=True)
class JointFormula:
    """The fit to some marginals, times any product of conditionals, and perhaps the factor.

    Its ports are the fitted operands, the others link by link, the results, and the miss of a fit.
    """

    states: int
    fitted: tuple[Operand, ...]
    sweeps: int | None  # None goes on until the fit settles
    links: tuple[tuple[Operand, ...], ...]  # multiplied in this order
    results: tuple[Variables, ...]
    factor: Variables | None  # the axes of its table
    renormalizes: bool
    # For some results, a link at which to take them, so that their variables can be summed out.
    taken_at: tuple[tuple[Variables, int], ...] = ()


@attrs.frozen(cache_hash=True)
class CorrectedFormula:
    """An estimate times powers of its ratios to others, and then fitted to some marginals.

    Its ports are the estimate, the others, the targets, the results, and the miss.
    """

    states: int
    axes: Variables
    weights: tuple[int, ...]
    targets: tuple[Operand, ...]
    sweeps: int
    results: tuple[Variables, ...]
    renormalizes: bool = False


@functools.lru_cache(maxsize=4096)
def lower(formula: SeparableFormula | JointFormula | CorrectedFormula) -> ops.Program:
    writer = ProgramWriter(formula.states)
    results: Iterable[Tensor]
    if isinstance(formula, SeparableFormula):
        results, misses = _separable(writer, formula), None
    elif isinstance(formula, JointFormula):
        results, misses = _joint(writer, formula)
    else:
        results, misses = _corrected(writer, formula)
    for result in results:
        writer.write(
            writer.conditional(result, (), result.axes) if formula.renormalizes else result
        )
    if misses:
        writer.write(misses)
    return writer.finish()


def _conditionals(
    writer: ProgramWriter, operands: Iterable[Operand], along: Variables = ()
) -> Tensor | None:
    tables = [writer.conditional(writer.read(along + each.axes), each.given) for each in operands]
    return writer.product(tables)


def _separable(writer: ProgramWriter, formula: SeparableFormula) -> Iterator[Tensor]:
    """Yield each result as soon as it is ready, so that it is written while still at hand."""
    centre = _conditionals(writer, formula.shared)
    messages = []
    for branch in formula.branches:
        message = _conditionals(writer, branch.operands, ((ALONG, branch.count),))
        assert message is not None
        messages.append(message)
    total: Tensor | None = None
    partials: Sequence[Tensor | None] = [None] * len(messages)
    if formula.owns_factor:
        total, partials = _leave_one_out(writer, formula, messages)
    found = {axes: writer.contract(axes, centre, total) for axes in dict.fromkeys(formula.results)}
    yield from (found[axes] for axes in formula.results)
    for branch, message, partial in zip(formula.branches, messages, partials, strict=True):
        if branch.results:
            joint = writer.contract(in_order(message.axes + _axes(centre)), centre, message)
            found = {
                axes: writer.contract((message.axes[0], *axes), joint, partial)
                for axes in dict.fromkeys(branch.results)
            }
            yield from (found[axes] for axes in branch.results)


def _leave_one_out(
    writer: ProgramWriter, formula: SeparableFormula, messages: Sequence[Tensor]
) -> tuple[Tensor, list[Tensor]]:
    own = (OWN,) * formula.reads_own_state
    conditions = (axis for message in messages for axis in message.axes if axis[0] == 0)
    context = own + in_order(axis for axis in conditions if axis not in own)
    degree = sum(branch.count for branch in formula.branches)
    vectors = [writer.contract((each.axes[0], *context, INPUT), each) for each in messages]
    joined = writer.join(((ALONG, degree), *context, INPUT), vectors)
    total = writer.new((*context, NEXT))
    partial = writer.new(((ALONG, degree), *context, NEXT, INPUT))
    wanted = any(branch.results for branch in formula.branches)
    registers = total.register, partial.register, joined.register
    writer.add(ops.LeaveOneOut(*registers, degree, writer.size(context), formula.states, wanted))
    partials, start = [], 0
    for message in messages:
        axes = (message.axes[0], *partial.axes[1:])
        partials.append(writer.join(axes, [partial], start) if wanted else partial)
        start += writer.size(axes)
    return total, partials


def _axes(table: Tensor | None) -> Variables:
    return table.axes if table else ()


def _joint(writer: ProgramWriter, formula: JointFormula) -> tuple[list[Tensor], Tensor | None]:
    """Multiply link by link, and sum out each variable as soon as nothing later needs it."""
    links: list[Tensor | None] = []
    misses, taken_at = None, dict(formula.taken_at)
    if formula.fitted:
        fitted, misses = _fit(writer, formula.fitted, None, formula.sweeps)
        links.append(fitted)
    links += [_conditionals(writer, link) for link in formula.links]
    links.append(_factor(writer, formula))
    direct = [axes for axes in dict.fromkeys(formula.results) if axes not in taken_at]

    needed = [{axis for axes in direct for axis in axes}]
    for position in range(len(links) - 1, 0, -1):
        early = (axis for axes, link in taken_at.items() if link == position for axis in axes)
        needed.append(needed[-1].union(_axes(links[position]), early))
    forward: list[Tensor | None] = [None]
    for link, keep in zip(links, reversed(needed), strict=True):
        axes = in_order(keep.intersection(_axes(forward[-1]) + _axes(link)))
        forward.append(writer.contract(axes, forward[-1], link))
    assert forward[-1] is not None
    found = _marginals(writer, forward[-1], direct)

    backward = links[-1]
    for position in range(len(links) - 2, min(taken_at.values(), default=len(links)) - 1, -1):
        before, link = forward[position], links[position]
        for axes in (axes for axes, at in taken_at.items() if at == position):
            local = set(axes + _axes(link)).intersection(_axes(before) + _axes(backward))
            found[axes] = writer.contract(
                axes, writer.contract(in_order(local), before, backward), link
            )
        if backward and link and position > min(taken_at.values()):
            fresh = set(link.axes).difference(_axes(before))
            backward = writer.contract(
                in_order(set(backward.axes + link.axes) - fresh), backward, link
            )
    return [found[axes] for axes in formula.results], misses


def _corrected(writer: ProgramWriter, formula: CorrectedFormula) -> tuple[list[Tensor], Tensor]:
    table = writer.read(formula.axes)
    if formula.weights:
        table = _with_gains(writer, table, formula.weights)
    fitted, misses = _fit(writer, formula.targets, table, formula.sweeps)
    found = _marginals(writer, fitted, formula.results)
    return [found[result] for result in formula.results], misses


def _with_gains(writer: ProgramWriter, estimate: Tensor, weights: Iterable[int]) -> Tensor:
    """Gains multiply up to `LARGEST_GAIN`, and what lies beyond it adds. See `Correction`."""
    axes, product, added = estimate.axes, estimate, None
    bound = writer.scale(estimate, LARGEST_GAIN)
    for weight in weights:
        larger = writer.read(axes)
        excess = writer.positive_part(writer.sum(larger, bound, subtract=True))
        weighted = writer.scale(excess, weight)
        added = writer.sum(added, weighted) if added else weighted
        raised = writer.sum(estimate, writer.scale(excess, 1 / LARGEST_GAIN))
        gain = writer.divide(larger, raised) if weight > 0 else writer.divide(raised, larger)
        for bit in range(abs(weight).bit_length()):
            gain = writer.contract(axes, gain, gain) if bit else gain
            if abs(weight) >> bit & 1:
                product = writer.contract(axes, product, gain)
    assert added is not None
    # Negative weights may take away too much, and nothing possible must become impossible.
    half = writer.scale(product, 0.5)
    return writer.sum(half, writer.positive_part(writer.sum(half, added)))


def _fit(
    writer: ProgramWriter, operands: Iterable[Operand], start: Tensor | None, sweeps: int | None
) -> tuple[Tensor, Tensor]:
    """The table, and its largest miss."""
    targets = [writer.conditional(writer.read(operand.axes), ()) for operand in operands]
    fitted = writer.fit(targets, start, sweeps)
    marginals = _marginals(writer, fitted, [target.axes for target in targets])
    entries = ((ALONG, sum(writer.size(target.axes) for target in targets)),)
    reached = writer.join(entries, [marginals[target.axes] for target in targets])
    return fitted, writer.distance(reached, writer.join(entries, targets))


def _factor(writer: ProgramWriter, formula: JointFormula) -> Tensor | None:
    if formula.factor is None:
        return None
    table = writer.new(formula.factor)
    writer.add(ops.Transition(table.register))
    return table


def _marginals(
    writer: ProgramWriter, table: Tensor, results: Sequence[Variables]
) -> dict[Variables, Tensor]:
    """Halve the list of results and the table with it, so that many cost little more than two."""
    small = sorted({axes for axes in results if 2 * len(axes) < len(table.axes)}, key=_last_place)
    found: dict[Variables, Tensor] = {}
    if len(small) > 2:
        for half in (small[: len(small) // 2], small[len(small) // 2 :]):
            shared = in_order(axis for axes in half for axis in axes)
            found |= _marginals(writer, writer.contract(shared, table), half)
    for axes in results:
        if axes not in found:
            found[axes] = writer.contract(axes, table)
    return found


def _last_place(axes: Variables) -> tuple[Variable, ...]:
    return axes[::-1]


@functools.lru_cache(maxsize=1024)
def product_of_marginals(states: int, count: int) -> ops.Program:
    """Read `count` vectors and write their outer product: any belief at the start."""
    writer = ProgramWriter(states)
    product = writer.product([writer.read([(place, 0)]) for place in range(count)])
    writer.write(product or writer.contract(()))
    return writer.finish()
