"""Options for the results of a run, and how those are written and printed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import attrs

import cvmgraph as cvm
from cvmgraph._cli.models import Recipe
from cvmgraph._cli.options import OptionGroup, Options, UsageError, add_switch
from cvmgraph._cli.outputs import read_output
from cvmgraph._cli.printing import print_table, spread_out


def add_result_options(group: OptionGroup) -> None:
    group.add_argument("--output", metavar="FILE", help="a table (.csv), or all results (.npz)")
    group.add_argument(
        "--table",
        choices=["nodes", "means", "correlations"],
        help="what the CSV file lists at each time (default: nodes)",
    )
    add_switch(group, "--correlations", "compute correlations too, and for ising the energy")


@attrs.frozen
class Results:
    path: Path | None
    table: Literal["nodes", "means", "correlations"] | None  # None for the saved format
    correlations: bool
    spins: bool

    @property
    def needs_nodes(self) -> bool:
        return self.path is not None and self.table != "means"

    def write(self, run: cvm.Trajectory) -> None:
        if self.path and self.table:
            run.to_csv(self.path, self.table)
        elif self.path:
            run.save(self.path)

    def print_means(self, run: cvm.Trajectory) -> None:
        sources: list[Any] = [run] if run.runs is None else [run, run.standard_errors]
        columns: dict[str, Sequence[Any]]
        if self.spins:
            columns = {"magnetization": [source.global_magnetization for source in sources]}
        else:
            columns = {f"share {s}": [source.share(s) for source in sources] for s in run.states}
        if self.spins and self.correlations:
            columns["energy"] = [source.energy for source in sources]
        print_table(
            ["time", *(heading for name in columns for heading in [name, "error"][: len(sources)])],
            (
                [
                    f"{run.times[row]:.12g}",
                    *(array[row] for arrays in columns.values() for array in arrays),
                ]
                for row in spread_out(len(run.times))
            ),
        )


def read_result_options(options: Options, recipe: Recipe) -> Results:
    path = read_output(options, recipe.files, (".csv", ".npz"))
    saves = path is not None and path.suffix.lower() == ".npz"
    table = options.take("table", "nodes") if path and not saves else None
    options.refuse_untaken("without --output FILE.csv", "table")
    listed, spins = table == "correlations", recipe.name == "ising"
    if not recipe.has_values and (listed or "correlations" in options):
        raise UsageError(
            f"the states of {recipe.name} stand for no numbers, so ask for no correlations"
        )
    correlations = (saves or listed or spins) and options.take("correlations", listed)
    options.refuse_untaken("without --output FILE.npz or --table correlations", "correlations")
    return Results(path, table, correlations, spins)
