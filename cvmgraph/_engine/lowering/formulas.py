"""From a rule and the results that are wanted of it to a formula over all its variables."""

from collections.abc import Iterable, Mapping, Sequence

import attrs

from cvmgraph._engine.deriving.links import Link
from cvmgraph._engine.deriving.on_loops import LoopRule
from cvmgraph._engine.deriving.roles import Marginal, Source, Update
from cvmgraph._engine.deriving.rules import Correction, Term
from cvmgraph._engine.lowering.methods import (
    Branch,
    CorrectedFormula,
    JointFormula,
    Operand,
    SeparableFormula,
)
from cvmgraph._engine.lowering.tables import in_order
from cvmgraph._regions.parts import Scope, Variable, Variables, transition_part

# A cycle of overlaps on loops is fitted this many times. More sweeps gain nothing, since the
# overlaps themselves disagree a little.
SWEEPS = 5


@attrs.frozen
class Setting:
    """What a formula needs to know of the model and of the other rules."""

    states: int
    reads_own_state: bool
    renormalizes: bool


@attrs.frozen
class Use:
    """What stands behind a port: a term or a result, for some of the member's neighbours."""

    subject: Term[Source] | int  # a result by its position
    columns: slice | None = None
    mirrored: bool = False  # a result for the other end of an edge


def is_separable(update: Update, results: Sequence[Marginal]) -> bool:
    """Whether no joint table of the neighbours is read or kept, so that any degree will do."""
    parts = [term.source.part for term in update.rule.shared] + [result.part for result in results]
    wide = any(part.scope is Scope.NODE for part in parts)
    return update.rule.closes and update.region.part.scope is Scope.NODE and not wide


def joint_width(update: Update, results: Sequence[Marginal]) -> int:
    """How many lags of every neighbour a joint formula must hold at once, at least."""
    if not update.rule.closes:
        return len(update.region.part.neighbour)
    parts = [term.source.part for term in update.rule.shared] + [result.part for result in results]
    return max((len(part.neighbour) for part in parts if part.scope is Scope.NODE), default=0)


def _operand(term: Term[Source], places: Sequence[int]) -> Operand:
    axes = term.source.part.variables(places)
    if term.source.far:
        # The neighbour keeps its own variables first.
        centre = len(term.source.part.centre)
        axes = axes[centre:] + axes[:centre]
    given = (axis for axis in axes if (min(axis[0], 1), axis[1]) in term.given)
    return Operand(axes, frozenset(given))


def separable_formula(
    update: Update, results: Sequence[Marginal], columns: Mapping[int, slice], setting: Setting
) -> tuple[SeparableFormula, list[Use]]:
    reads = [Use(term) for term in update.rule.shared]
    shared = [at for at, result in enumerate(results) if result.other is None]
    writes = [Use(at) for at in shared]
    branches = []
    for other, terms in update.rule.branches:
        own = [at for at, result in enumerate(results) if result.other == other]
        reads += [Use(term, columns[other]) for term in terms]
        writes += [Use(at, columns[other]) for at in own]
        branches.append(
            Branch(
                columns[other].stop - columns[other].start,
                tuple(_operand(term, (1,)) for term in terms),
                tuple(results[at].part.variables() for at in own),
            )
        )
    formula = SeparableFormula(
        setting.states,
        tuple(_operand(term, ()) for term in update.rule.shared),
        tuple(results[at].part.variables() for at in shared),
        tuple(branches),
        update.region.owns_factor,
        setting.reads_own_state,
        setting.renormalizes,
    )
    return formula, reads + writes


def joint_formula(
    update: Update, results: Sequence[Marginal], columns: Mapping[int, slice], setting: Setting
) -> tuple[JointFormula, list[Use]]:
    degree = max((span.stop for span in columns.values()), default=0)
    places = range(1, degree + 1)
    wide = [result.part.neighbour for result in results if result.part.scope is Scope.NODE]
    carried = frozenset([1] * update.region.owns_factor).union(*wide)

    reads = [Use(term) for term in update.rule.shared]
    links: list[tuple[Operand, ...]] = [(_operand(term, places),) for term in update.rule.shared]
    writes, axes = [], []
    taken_at: dict[Variables, int] = {}
    for at, result in enumerate(results):
        if result.other is None or update.region.other is not None:
            writes.append(Use(at))
            axes.append(result.part.variables(places))
    for other, terms in update.rule.branches:
        for place in places[columns[other]]:
            column = slice(place - 1, place)
            reads += [Use(term, column) for term in terms]
            for at, result in enumerate(results):
                if result.other == other:
                    writes.append(Use(at, column))
                    axes.append(result.part.variables((place,)))
                    if not result.part.neighbour <= carried:
                        taken_at[axes[-1]] = len(links)
            links.append(tuple(_operand(term, (place,)) for term in terms))
    factor = transition_part(setting.reads_own_state).variables(places)
    closes = update.rule.closes
    formula = JointFormula(
        setting.states,
        () if closes else tuple(operand for link in links for operand in link),
        None,
        tuple(links) if closes else (),
        tuple(axes),
        factor if update.region.owns_factor else None,
        setting.renormalizes,
        tuple(taken_at.items()) if closes else (),
    )
    return formula, reads + writes


def loop_formula(
    derived: LoopRule, results: Sequence[tuple[Variables, Link]], states: int
) -> JointFormula | CorrectedFormula:
    def axes(variables: Iterable[Variable], link: Link) -> Variables:
        ordered = in_order(variables)
        return tuple(sorted(ordered, key=lambda axis: -axis[0])) if link.backward else ordered

    def operands(terms: Iterable[Term[Link]]) -> tuple[Operand, ...]:
        return tuple(Operand(axes(term.variables, term.source), term.given) for term in terms)

    rule, wanted = derived.rule, tuple(axes(*result) for result in results)
    if isinstance(rule, Correction):
        powers = tuple(power for _, power in rule.larger)
        targets = operands(rule.targets)
        return CorrectedFormula(states, derived.variables, powers, targets, SWEEPS, wanted)
    centre = next((place for place, lag in derived.factor if lag == 0), None)
    factor = tuple(sorted(in_order(derived.factor), key=lambda axis: axis[0] != centre))
    links = tuple((operand,) for operand in operands(rule.shared))
    return JointFormula(
        states, operands(rule.cycle), SWEEPS, links, wanted, factor or None, bool(factor)
    )


def for_both_ends(formula: JointFormula, uses: list[Use]) -> tuple[JointFormula, list[Use]]:
    """The formula of an edge, which then also gives the results of its other end."""
    mirrored = tuple(tuple((1 - place, lag) for place, lag in axes) for axes in formula.results)
    more = [attrs.evolve(use, mirrored=True) for use in uses if isinstance(use.subject, int)]
    return attrs.evolve(formula, results=formula.results + mirrored), uses + more
