import math
from pathlib import Path

import pytest

SIS = "--model sis --infection 1.5 --recovery 1"
DECAY = "--model sis --infection 0 --recovery 2 --initial I"


@pytest.mark.parametrize("method", ["pair --tolerance 1e-10", "exact"])
def test_a_run_at_real_times(command, columns, method):
    said = command(f"run net.txt {DECAY} --times 0:0.3:0.1,2 --method {method} --output run.csv")
    assert "in continuous time" in said.out
    assert f"0.3 {1 - math.exp(-0.6):.6f} {math.exp(-0.6):.6f}" in " ".join(said.out.split())
    assert sorted(set(columns("run.csv")["time"])) == [0, 0.1, 0.2, 0.3, 2]


def test_a_comparison_and_a_check(command, columns):
    command(f"compare net.txt {SIS} --initial I --times 0.5,1 --method star --output errors.csv")
    errors = columns("errors.csv")
    assert errors["time"] == [0.5, 1]
    assert 0 < errors["star"][0] < errors["star"][1]
    said = command(f"run net.txt {DECAY} --times 1 --check --runs 4000")
    assert "error of a node: 0" in said.out


def test_a_sweep_and_a_stationary_state(command, columns):
    line = "infinite:4 --model sis --recovery 1 --initial I --method star"
    command(f"sweep {line} --grid infection=0 --times 2 --output table.csv --plot table.png")
    assert columns("table.csv")["share_I"] == pytest.approx([math.exp(-2)])
    assert Path("table.png").exists()
    assert "0.750000" in command(f"stationary {line} --infection 1 --continuous").out


def test_an_ensemble_in_continuous_time(command):
    said = command("run --ensemble ferromagnet --size 9 --temperature 1e9 --initial 1 --times 1")
    assert f"{math.exp(-1):.6f}" in said.out


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("", "add it, or --times"),
        ("--continuous --steps 3", "give --times"),
        ("--steps 3 --times 1", "not allowed with"),
        ("--times soon", "write 0,0.5,2"),
        ("--times 2,1", "each time once, in order"),
        ("--times 1 --every 2", "--every has no effect with --times"),
        ("--steps 1 --tolerance 1e-3", "--tolerance has no effect with --steps"),
        ("--times 1 --tolerance 1e-3 --method exact", "no effect with --method exact"),
    ],
)
def test_refusals(command, options, remedy):
    assert remedy in command(f"run net.txt {SIS} --initial I {options}", 2).err
