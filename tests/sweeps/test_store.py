import math
import multiprocessing
import shutil
from pathlib import Path

import networkx as nx
import pytest

import cvmgraph as cvm

BETAS = [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, math.inf]


def ring(beta, seed, size=5, bump=0.1, coupling=1.0):
    fields = [bump * seed, *[0.05] * (size - 1)]
    return cvm.KineticIsing(nx.cycle_graph(size), beta=beta, coupling=coupling, field=fields)


def swept(store, build=ring, approximation=None, **options):
    options = {"grid": {"beta": BETAS}, "seeds": [1, 2], "steps": 3, "initial": 0.5, **options}
    return cvm.sweep(build, approximation or cvm.diamond(), store=store, **options)


def counting(calls, stop_after=None):
    def build(beta, seed):
        if len(calls) == stop_after:
            raise KeyboardInterrupt
        calls.append((beta, seed))
        return ring(beta, seed)

    return build


@pytest.fixture
def store(tmp_path):
    return tmp_path / "points.jsonl"


def test_an_interrupted_sweep_resumes(store):
    first, second = [], []
    with pytest.raises(KeyboardInterrupt):
        swept(store, counting(first, stop_after=9))
    with store.open("a") as file:
        file.write('{"parameters": {"be')
    resumed = swept(store, counting(second))
    assert set(second[:8]) < set(first)  # built again to check the store
    assert second[8:] == [(beta, 2) for beta in BETAS[2:]]
    assert resumed.to_dataframe().equals(swept(None).to_dataframe())
    assert swept(store).to_dataframe().equals(resumed.to_dataframe())
    assert len(store.read_text().splitlines()) == 1 + 14


def interrupted_by(other):
    """A build that lets another whole sweep run before its first point."""
    waiting = [other]

    def build(beta, seed):
        if waiting:
            waiting.pop()()
        return ring(beta, seed)

    return build


@pytest.mark.parametrize("begun", [False, True])
def test_two_sweeps_at_once_keep_all_their_points(store, begun):
    if begun:
        swept(store, grid={"beta": [9]})
        with store.open("a") as file:
            file.write('{"parameters": {"be')
    swept(store, interrupted_by(lambda: swept(store, seeds=[2])), seeds=[1])
    assert len(store.read_text().splitlines()) == 1 + 14 + 2 * begun
    assert str(swept(store)) == str(swept(None))


@pytest.mark.parametrize("other", [{"steps": 4}, {"build": lambda beta, seed: ring(beta, seed, 6)}])
def test_the_later_of_two_unlike_sweeps_on_a_new_store_is_refused(store, other):
    with pytest.raises(cvm.Error, match="other settings"):
        swept(store, interrupted_by(lambda: swept(store, **other)))
    assert len(store.read_text().splitlines()) == 1 + 14
    swept(store, **other)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_processes_that_begin_a_store_together_keep_all_their_points(store):
    forking = multiprocessing.get_context("fork")
    ready = forking.Barrier(3)
    processes = [
        forking.Process(
            target=swept, args=(store, interrupted_by(ready.wait)), kwargs={"seeds": [n]}
        )
        for n in range(3)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0, 0]
    assert len(store.read_text().splitlines()) == 1 + 21
    assert str(swept(store, seeds=3)) == str(swept(None, seeds=3))


def test_a_grid_may_grow_and_failed_points_are_tried_again(store):
    def build(beta, seed):
        return ring(-1 if beta == 0.4 else beta, seed)

    with pytest.warns(cvm.Caution, match="failed"):
        swept(store, build, grid={"beta": [0.2, 0.4]})
    assert str(swept(store)) == str(swept(None))


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_version_is_read(store, version):
    sample = Path(__file__).with_name(f"version_{version}.jsonl")
    shutil.copy(sample, store)
    options = {"grid": {"beta": [0.4, math.inf]}}
    stored, fresh = swept(store, **options), swept(None, **options)
    assert stored.samples("magnetization") == pytest.approx(fresh.samples("magnetization"))
    assert store.read_bytes() == sample.read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 4}, "steps = 3"),
        ({"steps": None}, "steps = 3"),
        ({"correlations": True}, "correlations"),
        ({"initial": 0.6}, "another start"),
        ({"approximation": cvm.star()}, "another approximation"),
        ({"grid": {"beta": [1], "size": [5]}}, "parameters"),
        ({"build": lambda beta, seed: ring(beta, seed, size=6)}, "another network"),
        ({"build": lambda beta, seed: ring(beta, seed, coupling=2)}, "'coupling': 2"),
        ({"build": lambda beta, seed: ring(beta, seed, bump=0.1001)}, "other numbers"),
        ({"measure": lambda run: {"m": 1}}, "own_measure"),
    ],
)
def test_a_store_from_other_settings_is_refused_and_kept(store, options, message):
    swept(store)
    before = store.read_bytes()
    with pytest.raises(cvm.Error, match=f"other settings.*{message}"):
        swept(store, **options)
    assert store.read_bytes() == before


def test_another_measure_or_a_later_change_in_time_is_refused(store, tmp_path):
    swept(store, measure=lambda run: {"m": run.magnetization[1, 0]})
    swept(store, measure=lambda run: {"m": run.magnetization[1, 0]})
    with pytest.raises(cvm.Error, match="this sweep measures"):
        swept(store, measure=lambda run: {"m": run.magnetization[2, 0]})

    def driven(late):
        return lambda beta, seed: ring(beta, seed).replace(field=lambda t: late * (t == 3))

    swept(tmp_path / "driven", driven(1))
    with pytest.raises(cvm.Error, match="this sweep measures"):
        swept(tmp_path / "driven", driven(2))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "a,b", "not the store"),
        (lambda text: "[1]\n", "not the store"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "upgrade"),
        (lambda text: text.replace('"values"', '"x"', 1), "line 2 .* damaged"),
    ],
)
def test_other_files_are_refused_and_kept(store, damage, message):
    swept(store, grid={"beta": [1]})
    store.write_text(text := damage(store.read_text()))
    with pytest.raises(cvm.Error, match=message):
        swept(store)
    assert store.read_text() == text


def test_a_store_that_cannot_be_written_is_refused_before_any_work(tmp_path):
    calls = []
    for path in tmp_path, tmp_path / "missing" / "points.jsonl":
        with pytest.raises(OSError, match="file"):
            swept(path, counting(calls))
    assert not calls
