"""Explain an approximation of a dynamical model, from the rules and the plan that would run."""

from collections import defaultdict
from collections.abc import Iterator

from cvmgraph._engine.derivatives.instant import INSTANT
from cvmgraph._engine.planning.budgets import spend_budget
from cvmgraph._engine.planning.costs import Cost, cost_of
from cvmgraph._engine.planning.flows import with_derivatives
from cvmgraph._engine.planning.planner import planner_for
from cvmgraph._factors.forms import IntegerSum, Products, Table
from cvmgraph._factors.markov import EulerStep, Model
from cvmgraph._jobs.evolving.notices import fallback_warning, omission_warning, refusal_with_remedy
from cvmgraph._jobs.explaining import by_role, on_loops, rates
from cvmgraph._jobs.explaining.explanation import Explanation, Section
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.limits import continuous_limit
from cvmgraph._support.errors import TooLargeError
from cvmgraph._support.memory import format_bytes

_FORMS = {
    Table: "a full table",
    IntegerSum: "a function of a sum",
    Products: "a short sum of products",
}


def describe_dynamics(model: Model, approximation: Approximation) -> Explanation:
    title, declared, continuous = (
        f"{approximation.name} on {model!r}",
        approximation,
        model.continuous,
    )
    if continuous:
        model, approximation = EulerStep(model, INSTANT), continuous_limit(approximation)
    plain, fallbacks = spend_budget(approximation, model)
    try:
        planner = planner_for(plain, model)
        sections = [*by_role.role_sections(planner), *on_loops.loop_sections(planner)]
    except TooLargeError as error:
        raise refusal_with_remedy(error, approximation, model) from None
    if continuous:
        sections = [rates.limit_section(declared), *sections, rates.rate_section(planner)]
    drawn = (on_loops if planner.loops else by_role).drawn_regions(planner)
    lines = [f"Note: {fallback_warning(approximation, fallbacks)}."] if fallbacks else []
    if omitted := planner.placement.omitted:
        lines.append(f"Note: {omission_warning(approximation, omitted)}.")
    memory = operations = None
    try:
        plan = planner.plan(())
        plan = with_derivatives(plan, len(model.states)) if continuous else plan
        cost = cost_of(plan, model, 0 if continuous else 1)
        memory, operations = cost.memory(), cost.operations
        lines += _cost(cost, model)
        cost.require_room(model, 1)
    except TooLargeError as error:
        lines.append(f"It cannot run here: {refusal_with_remedy(error, approximation, model)}.")
    return Explanation(title, [*sections, Section("Cost", lines)], drawn, memory, operations)


def _cost(cost: Cost, model: Model) -> Iterator[str]:
    recorded = format_bytes(8 * len(model._network.nodes) * len(model.states))
    yield f"Memory: {format_bytes(cost.memory())}, and {recorded} for each recorded time."
    unit = "evaluation of the equations" if isinstance(model, EulerStep) else "step"
    yield f"Operations: {cost.operations:,} in each {unit}, over {len(cost.groups):,} groups."
    degrees = defaultdict(list)
    for each in cost.groups:
        if each.offer:
            degrees[_FORMS[each.offer.form]].append(model._network.degrees[each.group.nodes[0]])
    for form, found in degrees.items():
        span = f"{min(found)} to {max(found)}" if min(found) < max(found) else found[0]
        yield f"The transition factor is {form} at degree {span}."
