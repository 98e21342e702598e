import contextlib
import csv
import functools
import math
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._engine.planning.plan import PlanWriter

GLASS = functools.partial(cvm.ensembles.spin_glass, size=12, couplings="gaussian")
GRID = {"temperature": [0.5, 1.0, 2.0], "mean_degree": [2, 3]}


def swept(build=GLASS, **options):
    options = {"grid": GRID, "seeds": 3, "steps": 4, "initial": 0.8, **options}
    return cvm.sweep(build, cvm.diamond(), **options)


def assert_same(first, second):
    assert first.quantities == second.quantities
    for name in first.quantities:
        np.testing.assert_array_equal(first.samples(name), second.samples(name))
    assert str(first) == str(second)


@pytest.fixture
def plans(monkeypatch):
    made, finish = [], PlanWriter.finish
    monkeypatch.setattr(PlanWriter, "finish", lambda self: made.append(1) or finish(self))
    return made


def test_the_table_holds_means_and_standard_errors_of_single_runs(tmp_path):
    table = swept(seeds=[5, 2, 9], correlations=True)
    runs = [
        cvm.evolve(
            GLASS(temperature=2.0, mean_degree=2, seed=seed),
            cvm.diamond(),
            steps=4,
            initial=0.8,
            correlations=True,
        )
        for seed in (5, 2, 9)
    ]
    values = [run.global_magnetization[-1] for run in runs]
    error = np.std(values, ddof=1) / math.sqrt(3)
    assert table.samples("magnetization").shape == (3, 2, 3)
    np.testing.assert_allclose(table.samples("magnetization")[2, 0], values)
    np.testing.assert_allclose(table.samples("energy")[2, 0], [run.energy[-1] for run in runs])
    assert table.mean("magnetization")[2, 0] == pytest.approx(np.mean(values))
    assert table.standard_error("magnetization")[2, 0] == pytest.approx(error)

    table.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    frame = table.to_dataframe()
    assert list(frame.columns) == list(rows[0])
    for row in rows[4], frame.iloc[4]:
        shown = [float(row[name]) for name in (*GRID, "magnetization_error", "samples")]
        assert shown == pytest.approx([2, 2, error, 3])
    assert f"{np.mean(values):.6g} +- {error:.2g}" in str(table).splitlines()[5]
    assert table._repr_html_().count("<tr>") == 7
    with pytest.raises(cvm.Error, match="use one of magnetization"):
        table.mean("m")


def test_a_model_is_swept_to_its_stationary_states():
    model = cvm.SIS(cvm.infinite_regular(1), infection=0.5, recovery=0.2)
    table = cvm.sweep(model, cvm.star(), grid={"infection": np.array([0.4, 0.8])}, initial="I")
    np.testing.assert_allclose(table.mean("share_I"), [1 - 0.2 / 0.4, 1 - 0.2 / 0.8])
    assert table.mean("converged").tolist() == [1, 1]
    assert np.isnan(table.standard_error("share_I")).all()
    with pytest.warns(cvm.Caution, match="1 of 2 points did not converge"):
        table = cvm.sweep(
            model, cvm.star(), grid={"infection": [0.2, 0.8]}, initial="I", max_steps=99
        )
    assert table.mean("converged").tolist() == [0, 1]


def test_a_measure_of_ones_own_over_seeds_alone():
    table = swept(
        functools.partial(GLASS, temperature=1),
        grid={},
        measure=lambda run: {"start": run.magnetization[0, 0]},
    )
    assert table.mean("start") == pytest.approx(0.8)
    assert len(str(table).splitlines()) == 2


@pytest.mark.parametrize("correlations", [False, True])
def test_one_plan_serves_each_network_though_it_is_built_anew(plans, correlations):
    swept(grid={"temperature": GRID["temperature"]}, correlations=correlations)
    assert len(plans) == 3


def test_one_plan_serves_a_worker(plans):
    def build(beta):
        return cvm.KineticIsing(nx.petersen_graph(), beta=beta)

    with ThreadPoolExecutor(1) as executor:
        swept(build, grid={"beta": [0.1, 0.2, 0.3]}, seeds=None, steps=None, executor=executor)
    assert len(plans) == 1


def test_a_failing_point_loses_nothing_else():
    def build(seed, **parameters):
        if parameters["temperature"] == 1 and (seed == 1 or parameters["mean_degree"] == 3):
            raise ZeroDivisionError("no luck")
        return GLASS(seed=seed, **parameters)

    with pytest.warns(cvm.Caution, match="4 of 18 points failed.*ZeroDivisionError: no luck"):
        table = swept(build)
    whole = swept().samples("magnetization")
    assert [failure.seed for failure in table.failures] == [0, 1, 1, 2]
    np.testing.assert_array_equal(table.samples("magnetization")[::2], whole[::2])
    assert table.mean("magnetization")[1, 0] == pytest.approx(whole[1, 0, ::2].mean())
    assert np.isnan(table.mean("magnetization")[1, 1])
    assert table.to_dataframe()["samples"].tolist() == [3, 3, 2, 0, 3, 3]


def test_threads_and_fresh_processes_give_the_same_bits():
    # The larger size is compiled and the smaller is not, whatever ran before.
    options = {"grid": {"size": [2000, 12], "temperature": [0.5, 1.0]}, "seeds": 2}
    serial = swept(**options)
    spawning = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(2, mp_context=spawning):
        with executor:
            assert_same(swept(**options, executor=executor), serial)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    ended = tmp_path / "ended"

    def build(seed, **parameters):
        # One point kills the first worker that runs it.
        if (seed, *parameters.values()) == (1, 3, 1.0) and not ended.exists():
            ended.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return cvm.ensembles.spin_glass(size=12, couplings="gaussian", seed=seed, **parameters)

    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    # Without a dashboard the scheduler still serves HTTP, by default on every interface.
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    # A nanny would start a new worker, and closing the cluster would race with that start.
    command = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads=1"]
    command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    command += [f"--local-directory={tmp_path}"]
    with (
        distributed.LocalCluster(n_workers=0, **loopback, **quiet) as cluster,
        distributed.Client(cluster, timeout=300) as client,
        contextlib.ExitStack() as ending,
    ):
        workers = []
        for _ in range(2):
            workers.append(
                ending.enter_context(subprocess.Popen([*command, cluster.scheduler_address]))
            )
            ending.callback(workers[-1].kill)
        client.wait_for_workers(2, timeout=300)
        table = swept(build, executor=client)
        assert {worker.poll() for worker in workers} == {-signal.SIGKILL, None}
    assert_same(table, swept())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": [1, 2]}, "grid is"),
        ({"grid": {"temperature": 1.0}}, "list of values"),
        ({"grid": {"temperature": []}}, "at least one"),
        ({"grid": {"temperature": [1, 1.0]}}, "each once"),
        ({"grid": {"temperature": [[1]]}}, "give numbers"),
        ({"grid": {"temperature": [math.nan]}}, "give numbers"),
        ({"grid": {"beta": [1]}}, "cannot be called as"),
        ({"grid": {"temperature": [1], "seed": [1]}}, "only one"),
        ({"grid": dict.fromkeys(("temperature", "size", "mean_degree"), range(9999))}, "memory"),
        ({"seeds": None}, "seed"),
        ({"seeds": 0}, "seeds is 0"),
        ({"build": GLASS(temperature=1, seed=1)}, "no disorder"),
        ({"build": lambda **_: 3}, "every point.*the model is a int"),
        ({"initial": 2}, "every point.*initial is 2"),
        ({"tolerance": 1e-3}, "leave out steps"),
        ({"executor": ThreadPoolExecutor}, "executor is"),
        ({"measure": lambda run: {"m": run.magnetization}}, "single numbers"),
        ({"measure": lambda run: {"samples": 1}}, "rename"),
        ({"measure": lambda run: {"temperature": 1}}, "rename"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(cvm.Error, match=message):
        swept(**options)
