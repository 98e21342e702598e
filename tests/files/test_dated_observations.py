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


def test_a_table_in_the_words_of_a_laboratory_is_read(tmp_path):
    contacts, plain, typical = (tmp_path / name for name in ("a.csv", "b.csv", "c.csv"))
    contacts.write_text("i,j,date\nAnn,Bo,2025-03-10\nBo,Cy,2025-03-13\n")
    plain.write_text("node,date,result\nBo,2025-03-11,positive\nCy,2025-03-12,negative\n")
    typical.write_text(
        "Name,Test date,Test type,Result\n"
        "Bo,2025-03-11,PCR,Detected\nCy,2025-03-12,antigen,Not detected\n"
    )
    model = cvm.SIR(cvm.read_network(contacts, step_length=86400), infection=0.5, recovery=0.1)
    assert [*cvm.read_observations(typical, model)] == [*cvm.read_observations(plain, model)]
