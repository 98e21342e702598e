"""The notation of the equations, written once for plain text and LaTeX."""

from collections.abc import Iterable, Mapping

from cvmgraph._jobs.explaining.explanation import Equation
from cvmgraph._regions.parts import Part, Scope, Variable

Names = Mapping[int, Equation]  # what each place is called


def symbol(text: str, latex: str | None = None) -> Equation:
    return Equation(text, text if latex is None else latex)


def joined(pieces: Iterable[Equation], text: str = " ", latex: str = r" \, ") -> Equation:
    listed = list(pieces)
    return Equation(
        text.join(each.text for each in listed), latex.join(each.latex for each in listed)
    )


def filled(text: str, latex: str, *pieces: Equation) -> Equation:
    """Put the pieces into two templates, at each %s."""
    return Equation(
        text % tuple(each.text for each in pieces), latex % tuple(each.latex for each in pieces)
    )


def role_names(part: Part) -> Names:
    everyone = part.scope is Scope.NODE
    return {0: symbol("i"), 1: symbol("N(i)", r"\partial i") if everyone else symbol("j")}


def time_name(lag: int) -> str:
    return f"t{-lag:+d}" if lag else "t"


def variables(listed: Iterable[Variable], names: Names) -> Equation:
    """Latest first, as in the literature."""
    ordered = sorted(listed, key=lambda variable: variable[::-1])
    pieces = (
        filled("s_%s[%s]", "s_{%s}^{%s}", names[place], symbol(time_name(lag)))
        for place, lag in ordered
    )
    return joined(pieces, ", ", ", ")


def probability(
    listed: Iterable[Variable],
    names: Names,
    given: Iterable[Variable] = (),
    name: Equation | None = None,
) -> Equation:
    fixed, name = set(given), name or symbol("P")
    free = variables(set(listed) - fixed, names)
    if not fixed:
        return filled("%s(%s)", "%s(%s)", name, free)
    return filled("%s(%s | %s)", r"%s(%s \mid %s)", name, free, variables(fixed, names))


def transition(listed: Iterable[Variable], names: Names) -> Equation:
    scope = list(listed)
    name = filled("W_%s", "W_{%s}", names[next(place for place, lag in scope if lag == 0)])
    return probability(scope, names, [variable for variable in scope if variable[1]], name)


def equals(*sides: Equation) -> Equation:
    return joined(sides, " = ", " = ")


def summed(over: Equation, body: Equation) -> Equation:
    return filled("sum_{%s} %s", r"\sum_{%s} %s", over, body) if over.text else body


def largest_entropy(targets: Iterable[Equation]) -> Equation:
    return filled("maxent[%s]", r"\mathrm{maxent}\left[%s\right]", joined(targets, "; ", r";\ "))


def in_degree(constant: int, slope: int) -> Equation:
    """constant + slope * d_i, with the positive part first."""
    degree = ("" if abs(slope) == 1 else f"{abs(slope)} ") + "d_i"
    terms = sorted([(slope, degree), (constant, str(abs(constant)))], key=lambda term: term[0] < 0)
    text = " ".join(("+ " if number > 0 else "- ") + name for number, name in terms if number)
    return symbol(text.removeprefix("+ ").replace("- ", "-", text.startswith("-")) or "0")
