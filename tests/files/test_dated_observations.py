"""Tests that have only a date, among contacts that have a time of day."""

import pytest

import cvmgraph as cvm


@pytest.mark.parametrize(
    ("written", "time"),
    [("2025-03-10", 0), ("2025-03-12", 2), ("2025-03-12 08:00", 1), ("2025-03-12 10:00", 2)],
)
def test_a_bare_date_belongs_to_the_step_that_starts_on_that_day(tmp_path, written, time):
    contacts, tests = tmp_path / "contacts.csv", tmp_path / "tests.csv"
    contacts.write_text("i,j,time\nAnn,Bo,2025-03-10 09:15\nBo,Cy,2025-03-13 11:00\n")
    tests.write_text(f"person,date,result\nBo,{written},positive\n")
    model = cvm.SIR(cvm.read_network(contacts, step_length=86400), infection=0.5, recovery=0.1)
    assert [seen[1] for seen in cvm.read_observations(tests, model)] == [time]
