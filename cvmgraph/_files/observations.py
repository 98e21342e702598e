"""Files of observations: a node, a time and a result in each row."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

from cvmgraph._factors.markov import Model, require_model
from cvmgraph._files.decimals import is_number
from cvmgraph._files.node_tables import Labels, NodeTable, read_node_table
from cvmgraph._files.tables.headings import word
from cvmgraph._jobs.posteriors.observations import (
    OPTIONAL,
    REQUIRED,
    RUN,
    Diagnosis,
    Row,
    outcome_of,
    seen_in,
)
from cvmgraph._models.base import WiredModel
from cvmgraph._support.errors import Error, InvalidValueError


def read_observations(
    path: str | os.PathLike[str],
    model: Model,
    *,
    sensitivity: float | None = None,
    specificity: float | None = None,
    detects: Any = None,
    step_length: Any = None,
    first_time: Any = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> list[tuple[Hashable, int, Any]]:
    """Read a table of node, time and result, as the `observations` of a model.

    Headers, delimiters, encodings and gzip are found as in `read_network`. A result is a state, or
    that of a test: positive or negative, + or -, yes or no, true or false, 1 or 0. A row without
    a result is skipped, with a warning. A column "run" tells apart the runs that `fit` takes.

    Times count steps. If the model's network is a contact list, they are written like its times
    instead, unless their column is headed "step". Such a time stands for the start of the step
    that it falls in.

    Args:
        path: The file.
        model: The model whose nodes and states it names.
        sensitivity: Of each test that has none in a column "sensitivity"; 1 by default.
        specificity: Likewise.
        detects: The state or the set of states that the tests detect; "I" by default.
        step_length: The duration of one step, as for `read_network`.
        first_time: The time or date at which step 1 starts.
        date_format: How times are written, as `datetime.strptime` takes it.
        encoding: The name of the text's encoding, such as "cp1252".
    """
    require_model(model)
    given = {"sensitivity": sensitivity, "specificity": specificity, "detects": detects}
    shared = {name: value for name, value in given.items() if value is not None}
    Diagnosis(True, **shared)
    timing = {"step_length": step_length, "first_time": first_time, "date_format": date_format}
    timing = {name: value for name, value in timing.items() if value is not None}
    table = read_node_table(path, model.nodes, REQUIRED, OPTIONAL | RUN, encoding=encoding)
    nodes, times = table.labels("node", model.nodes), _steps(table, model, timing)
    columns = {name: table.numbers(name) for name in OPTIONAL if name in table}
    states, results = Labels(model.states, "state"), table.cells("result")
    runs = table.cells("run") if "run" in table else [""] * len(nodes)
    rows, skipped = [], []
    for row, cell in enumerate(table.body.column(table.columns["result"])):
        is_state, is_test = states.knows(cell), outcome_of(cell) is not None
        if not (is_state or is_test or results[row]):
            skipped.append(row)
            continue
        test = {name: column[row] for name, column in columns.items() if column[row] is not None}
        try:
            result = states[cell] if is_state or not is_test else cell
            seen = seen_in(result, model.states, shared | test if is_test else test)
        except Error as error:
            tests = "" if is_state or is_test else ", or write positive or negative"
            raise type(error)(str(table.error(row, f"{error}{tests}"))) from None
        rows.append(Row.at(_place(table, row), nodes[row], times[row], seen, runs[row]))
    if skipped:
        table.source.warn(
            f"skipped {len(skipped):,} row{'s' * (len(skipped) > 1)} without a result",
            table.body.lines[skipped[0]],
        )
    if shared and not any(isinstance(seen, Diagnosis) for _, _, seen in rows):
        raise InvalidValueError(
            f"{os.fsdecode(path)} holds no test, so {next(iter(shared))} would do nothing; write "
            "the results as positive or negative, or leave it out"
        )
    return list(rows)


def _place(table: NodeTable, row: int) -> str:
    return str(table.error(row, "")).rstrip(": ")


def _steps(table: NodeTable, model: Model, given: Mapping[str, Any]) -> list[int]:
    """The times of a contact list's tests are on its clock, unless they are plainly steps."""
    clock = model._wiring.clock if isinstance(model, WiredModel) else {}
    if not clock.keys() >= {"step_length", "first_time"}:
        return table.steps("time", **given)
    length, first = clock["step_length"], clock["first_time"]
    cells, heading = table.cells("time"), table.headings[table.columns["time"]]
    if not given and is_number(cells[0]):
        latest = max(time or 0 for time in table.numbers("time"))
        if (
            word(heading) in ("step", "steps")
            or isinstance(first, str)
            or latest < first
            or (length == 1 and first in (0, 1))
        ):
            return table.steps("time")
        if latest <= clock.get("steps", 0):
            table.source.warn(
                f"the times were read like those of the contacts, where step 1 starts at {first} "
                f"and lasts {length}; if they count steps, head their column 'step'"
            )
    return table.steps("time", **{"step_length": length, "first_time": first, **given})
