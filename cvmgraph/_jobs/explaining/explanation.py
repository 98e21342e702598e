"""A description of regions, equations and cost, in plain text, LaTeX and HTML."""

import html
from collections.abc import Iterable, Iterator, Sequence

import attrs

from cvmgraph._regions.graph import RegionGraph

_LATEX_TEXT = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
)


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return text.translate(_LATEX_TEXT)


@attrs.frozen
class Equation:
    """One displayed formula. `latex` is math, without delimiters or labels of the user's."""

    text: str
    latex: str


def _lines(lines: Iterable[str | Equation]) -> tuple[str | Equation, ...]:
    return tuple(lines)


@attrs.frozen
class Section:
    heading: str
    lines: tuple[str | Equation, ...] = attrs.field(converter=_lines)  # a string is prose


@attrs.frozen(eq=False, repr=False)
class Explanation:
    """What `explain` returns. Print it, show it in Jupyter, or draw it with `plot`.

    Attributes:
        region_graph: The regions that `plot` draws.
        memory: The bytes that the tables take, or None if they are beyond any machine.
        operations: The multiplications in one step or sweep, or None likewise.
    """

    _title: str
    _sections: Sequence[Section]
    region_graph: RegionGraph
    memory: int | None
    operations: int | None

    def __str__(self) -> str:
        lines = [self._title]
        for section in self._sections:
            lines += ["", section.heading]
            lines += [
                f"  {line}" if isinstance(line, str) else f"    {line.text}"
                for line in section.lines
            ]
        return "\n".join(lines)

    __repr__ = __str__

    def latex(self) -> str:
        """Paragraphs and displayed equations to paste into a document. They need no package."""
        lines = [latex_text(self._title) + "."]
        for section in self._sections:
            lines += ["", f"\\paragraph{{{latex_text(section.heading)}.}}"]
            lines += [
                latex_text(line) if isinstance(line, str) else f"\\[ {line.latex} \\]"
                for line in section.lines
            ]
        return "\n".join(lines) + "\n"

    def _repr_html_(self) -> str:
        return "\n".join(self._html())

    def _html(self) -> Iterator[str]:
        def prose(tag: str, text: str) -> str:
            # The classes keep MathJax away from labels that look like mathematics.
            return f'<{tag} class="tex2jax_ignore mathjax_ignore">{html.escape(text)}</{tag}>'

        yield prose("h4", self._title)
        for section in self._sections:
            yield prose("h5", section.heading)
            for line in section.lines:
                if isinstance(line, str):
                    yield prose("p", line)
                else:
                    yield f"<div>$${html.escape(line.latex)}$$</div>"
