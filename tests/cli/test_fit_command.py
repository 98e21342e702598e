import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvmgraph as cvm
from tests.fitting.sampling import as_observations, sampled

LINE = "fit net.txt --model sis --spontaneous 0.1 --output out.csv"


@pytest.fixture
def model(graph):
    return cvm.SIS(graph, infection=0.3, recovery=0.3, spontaneous=0.1)


@pytest.fixture
def states(command, model):
    states = sampled(model, 12, {"S": 0.5, "I": 0.5}, 2)
    np.save("both.npy", states)
    return states


def test_every_file_of_runs_gives_the_librarys_answer(command, columns, model, states):
    wide = [pd.DataFrame(run, columns=model.nodes) for run in states]
    long = [
        pd.DataFrame(as_observations(x, model), columns=["node", "time", "state"]) for x in states
    ]
    wide[0].to_csv("wide.csv")
    long[1].to_csv("long.csv", index=False)
    pd.concat(wide, keys=["x", "y"], names=["run", "time"]).iloc[::-1, ::-1].to_csv(
        "wides.csv", sep=";"
    )
    pd.concat(long, keys=["x", "y"], names=["run", "row"]).droplevel("row").to_csv("longs.csv")
    expected = cvm.fit(model, ["infection", "recovery"], states)
    for typed in (
        "--recordings both.npy",
        "--recordings wides.csv",
        "--observations longs.csv",
        "--recordings wide.csv --observations long.csv",
    ):
        said = command(f"{LINE} --fit infection recovery {typed}")
        assert (
            f"exact likelihood\nlog evidence = {expected.log_evidence:.6f}; converged" in said.out
        )
        assert columns("out.csv") == {
            "parameter": ["infection", "recovery"],
            "value": pytest.approx(list(expected.values.values())),
            "standard_error": pytest.approx(list(expected.standard_errors.values())),
        }
    with pytest.raises(cvm.Error, match="line 67: the run changes from 'x' to 'y'"):
        cvm.exact(
            model, steps=12, initial="S", observations=cvm.read_observations("longs.csv", model)
        )


def test_groups_bounds_and_a_penalty(command, columns, model, states):
    Path("groups.csv").write_text("node,group\na,old\nb,old\nc,young\nd,young\ne,young\n")
    said = command(
        f"{LINE} --recordings both.npy --fit infection=groups.csv recovery=each "
        "--penalty 30:0.3 recovery=40:0.5 --bounds recovery=:0.4"
    )
    ways = {"infection": dict(zip("abcde", ["old"] * 2 + ["young"] * 3, strict=True))}
    with pytest.warns(cvm.Caution, match="bound"):
        expected = cvm.fit(
            model,
            {**ways, "recovery": "each"},
            states,
            penalty={"infection": (30, 0.3), "recovery": (40, 0.5)},
            bounds={"recovery": (None, 0.4)},
        )
    found = columns("out.csv")
    assert found["value"] == pytest.approx([row[2] for row in expected.rows()])
    assert found["of"] == ["old", "old", "young", *"abcde"]
    assert found["to"] == ["old", "young", "young", *[""] * 5]
    assert "bound" in said.err


def test_gaps_and_a_start(command, columns):
    Path("pair.txt").write_text("a b\n")
    Path("gaps.csv").write_text("run,time,b\n1,1,I\n2,1,S\n3,1,S\n4,1,S\n4,2,NA\n")
    line = "fit pair.txt --model si --fit infection --recordings gaps.csv"
    assert "in gaps.csv, run 1, 2 of the 2 nodes" in command(line, 1).err
    assert "approximate" in command(f"{line} --infected a --output out.csv").out
    assert columns("out.csv")["value"] == pytest.approx([0.25])
    said = command(
        f"{line} --infected a --output out.csv --max-iterations 1 --no-standard-errors", 3
    )
    assert "--max-iterations" in said.err
    assert math.isnan(columns("out.csv")["standard_error"][0])


@pytest.mark.parametrize(
    ("typed", "text", "status", "message"),
    [
        ("--fit infection", "", 2, "add --observations FILE or --recordings"),
        ("--fit infection infection --recordings x.csv", "", 2, "stands twice"),
        ("--fit infection --recordings x.csv x.csv", "", 2, "stands twice"),
        ("--fit infection=0.3 --recordings x.csv", "", 2, "value to start from"),
        ("--fit infection --recordings x.csv --continuous", "", 2, "chances per step"),
        ("--fit infection --recordings x.csv --bounds infection=1", "", 2, "infection=0:0.5"),
        ("--fit infection --recordings out.csv", "", 1, "no file out.csv"),
        ("--fit infection rate --recordings x.csv", "a\nS\n", 1, "among infection, recovery"),
        ("--fit infection=x.csv --recordings x.csv", "a,1\nb,2\n", 1, "'c' has no group"),
        ("--fit infection --recordings x.csv", "S,I\nS,I\n", 1, "must name the nodes"),
        ("--fit infection --recordings x.csv", "a,b\nS,I\nS,R\n", 1, "line 3: there is no state"),
        ("--fit infection --recordings x.csv", "a,b\nS,I\n,\nS,S\n", 1, "times are in doubt"),
        ("--fit infection --recordings x.csv", "t,b\n1,I\n1,S\n", 1, "comes twice"),
        ("--fit infection --recordings x.csv", "t,b\n0.5,I\n", 1, "whole number"),
        ("--fit infection --recordings x.npy", "a,b\n", 1, "holds no array"),
    ],
)
def test_refusals(command, typed, text, status, message):
    for name in "x.csv", "x.npy":
        Path(name).write_text(text)
    assert message in command(f"{LINE} --recovery 0.2 {typed}", status).err
    assert not Path("out.csv").exists()
