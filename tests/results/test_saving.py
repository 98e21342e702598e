import datetime
import enum
import fractions
import io
import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph._support.writing import atomic_write, csv_cell, require_writable
from cvmgraph._trajectories.labels import decode, encode

SAMPLE = Path(__file__).with_name("version_1.npz")
NODES = [1, "1", (1, ("a", None)), 2.5, frozenset({3}), b"x", np.int32(7), fractions.Fraction(1, 3)]

labels = st.recursive(
    st.one_of(
        *(st.none(), st.booleans(), st.integers(), st.text(), st.binary(), st.uuids()),
        *(st.floats(allow_nan=False), st.fractions(), st.dates()),
        st.datetimes().map(lambda moment: moment.replace(fold=0)),
        *(st.integers(0, 99).map(np.uint8), st.floats(0, 1).map(np.float32)),
        st.text("ab").map(np.str_),
    ),
    lambda inner: st.tuples(inner, inner) | st.frozensets(inner, max_size=1),
)


@given(labels)
def test_labels_keep_their_types(label):
    back = decode(json.loads(json.dumps(encode(label, as_text=False))))
    assert (back, repr(back)) == (label, repr(label))


@pytest.mark.parametrize(
    "options",
    [{}, {"correlations": True}, {"correlations": True, "record": cvm.Record(nodes=(), times=[2])}],
)
def test_a_saved_result_comes_back_the_same(tmp_path, options):
    model = cvm.KineticIsing(nx.path_graph(NODES), beta=float("inf"))
    run = cvm.simulate(model, steps=3, initial=0.2, runs=99, seed=2**70, **options)
    run.save(tmp_path / "run")
    back = cvm.load(tmp_path / "run")
    assert back.to_xarray().identical(run.to_xarray())
    assert (repr(back), repr(back.nodes)) == (repr(run), repr(run.nodes))
    assert (back.parameters, back.version) == (run.parameters, cvm.__version__)
    assert_array_equal(np.load(tmp_path / "run")["marginals"], run.marginals)


def test_the_sample_of_version_1_still_loads():
    run = cvm.load(SAMPLE)
    assert run.nodes == ["a", (1, 2), datetime.date(2000, 1, 2)]
    assert (run.states, run.runs, run.seed, run.version) == ((-1, 1), 1000, 1, "1.0.0")
    assert run.parameters["beta"] == 0.5
    model = cvm.KineticIsing(nx.path_graph(run.nodes), beta=0.5)
    truth = cvm.exact(model, steps=2, initial=1, correlations=True)
    assert_allclose(run.magnetization, truth.magnetization, atol=0.1)
    assert_allclose(run.energy, truth.energy, atol=0.05)
    assert_allclose(run.correlation("a", (1, 2), 1), truth.correlation("a", (1, 2), 1), atol=0.1)


def test_labels_of_other_types_are_refused_or_stored_as_text(tmp_path):
    colour = enum.Enum("Colour", "RED BLUE")
    run = cvm.exact(cvm.KineticIsing(nx.path_graph(colour), beta=1), steps=1, initial=1)
    with pytest.raises(cvm.Error, match="RED.*labels_as_text=True"):
        run.save(tmp_path / "run.npz")
    assert not list(tmp_path.iterdir())
    run.save(tmp_path / "run.npz", labels_as_text=True)
    assert cvm.load(tmp_path / "run.npz").nodes == ["Colour.RED", "Colour.BLUE"]


def test_a_cut_or_damaged_file_is_refused_or_unharmed(tmp_path):
    content, path = SAMPLE.read_bytes(), tmp_path / "run.npz"
    expected = cvm.load(SAMPLE).to_dataframe()
    for place in range(0, len(content), 29):
        path.write_bytes(content[:place])
        with pytest.raises(cvm.Error, match="truncated"):
            cvm.load(path)
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x41]) + content[place + 1 :])
        try:
            run = cvm.load(path)
        except cvm.Error:
            continue
        assert run.to_dataframe().equals(expected)


def rewritten(path, name, content):
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return path


def test_newer_foreign_and_missing_files(tmp_path):
    header = {"format": "cvmgraph trajectory", "format_version": 3, "library_version": "9.0"}
    with pytest.raises(cvm.Error, match=r"version 3, from cvmgraph 9\.0.*upgrade"):
        cvm.load(rewritten(tmp_path / "new.npz", "header.json", json.dumps(header)))
    for array in np.zeros((3, 2, 2)), np.zeros((3, 3, 2), object):
        content = io.BytesIO()
        np.save(content, array)
        with pytest.raises(cvm.Error, match="not a saved Trajectory"):
            cvm.load(rewritten(tmp_path / "odd.npz", "marginals.npy", content.getvalue()))
    with pytest.raises(FileNotFoundError, match="no file"):
        cvm.load(tmp_path / "absent.npz")
    with pytest.raises(cvm.Error, match="cannot read"):
        cvm.load(tmp_path)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic_write(tmp_path / "old.csv") as file:
            file.write("half")
            raise KeyboardInterrupt

    (tmp_path / "old.csv").write_text("whole")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "whole"}


def test_a_write_follows_links_and_keeps_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o640)
    link.symlink_to(real)
    mode = real.stat().st_mode
    with atomic_write(link) as file:
        file.write("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode) == (True, "new", mode)


def test_the_early_check_refuses_and_leaves_nothing(tmp_path):
    require_writable(tmp_path / "fine.csv")
    assert not list(tmp_path.iterdir())
    with pytest.raises(cvm.Error, match="there is no folder"):
        require_writable(tmp_path / "absent" / "run.csv")
    with pytest.raises(cvm.Error, match="it is a folder"):
        require_writable(tmp_path)
    with pytest.raises(cvm.Error, match="the path is 3"):
        require_writable(3)


def test_only_text_that_could_be_a_formula_is_guarded():
    formulas = ["=1+1", "+A1", "-1-1", "@SUM(1)", "\tx", " =1"]
    assert [csv_cell(text) for text in formulas] == ["'" + text for text in formulas]
    assert [csv_cell(cell) for cell in (-1, "-1", "a=b", (1, 2))] == [-1, "-1", "a=b", "(1, 2)"]


def test_a_name_for_a_table_is_refused(tmp_path):
    run = cvm.evolve(cvm.KineticIsing(nx.path_graph(2), beta=1), cvm.star(), steps=1, initial=1)
    with pytest.raises(cvm.Error, match="to_csv"):
        run.save(tmp_path / "run.CSV")
    assert not list(tmp_path.iterdir())
