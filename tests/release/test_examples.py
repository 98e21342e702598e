import runpy

import pytest

from tests.release.blocks import EXAMPLES


def check_ferromagnet(names, printed):
    comparison = names["comparison"]
    errors = {name: error[-1] for name, error in comparison.errors.items()}
    assert errors["diamond"] < 2 * comparison.noise[-1] < min(errors["star"], errors["dmp"])
    assert "seconds" in printed


def check_new_model(names, printed):
    figures = (float(line.split()[-1]) for line in printed.splitlines() if line[0] == " ")
    star, pair, products, heard, sampled = figures
    assert products < 1e-12 < pair < star
    assert heard == pytest.approx(sampled, abs=0.02)


def check_outbreak(names, printed):
    assert names["run"].converged
    assert printed.count("yes") >= 8
    assert names["SOURCE"] in dict(names["run"].sources()[:10])


def check_case_counts(names, printed):
    assert (names["infection"], names["recovery"]) == pytest.approx((0.15, 0.2), rel=0.15)


def check_protect_nodes(names, printed):
    assert names["simulated"]["gradient"] < 0.95 * names["simulated"]["nobody"]


CHECKS = {
    "case_counts": check_case_counts,
    "protect_nodes": check_protect_nodes,
    "outbreak": check_outbreak,
    "ferromagnet": check_ferromagnet,
    "new_model": check_new_model,
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_example_runs(example, empty_folder, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(example)])
    names = runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed or any(empty_folder.iterdir())
    if example.stem in CHECKS:
        CHECKS[example.stem](names, printed)
