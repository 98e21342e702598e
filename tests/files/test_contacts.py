from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvmgraph as cvm

STEPS = {("a", "b"): (1, 3), ("b", "c"): (1, 2)}
CONTACTS = [("a", "b"), ("b", "c"), ("c", "b"), ("b", "a")]


def sheet(header, form, times):
    rows = (form.format(t=t, i=i, j=j) for t, (i, j) in zip(times, CONTACTS, strict=True))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{t} {i} {j}"),
        ("", "{i} {j} {t}"),
        ("", "{t}\t{i}\t{j}\t1A\t2B"),
        ("# t i j", "{t} {i} {j}"),
        ("% sym positive", "{i} {j} 1 {t}"),
        ("Person B;Time (s);Person A", "{j};{t};{i}"),
        ("who,when,whom", "{i},{t},{j}"),
    ],
)
def test_windows_start_at_the_earliest_contact(read, edges, header, form):
    content = sheet(header, form, [1000, 1059, 1060, 1179])
    graph = read(content, step_length=60, warns=["--directed"] * (form == "{i} {j} {t}"))
    assert edges(graph, "active_steps") == STEPS
    assert graph.graph == {"timed": True, "step_length": 60, "first_time": 1000, "steps": 3}


@pytest.mark.parametrize(
    "times",
    [
        ["2024-02-29 23:00:00", "2024-02-29 23:59:59.5", "2024-03-01", "2024-03-01 01:30"],
        ["2024-03-31T00:00Z", "2024-03-31T01:30+01:00", "2024-03-31T03:00+02", "2024-03-31T02:00Z"],
        ["29/02/2024 23:00", "29/02/2024 23:59", "01/03/2024 00:00", "01/03/2024 01:30"],
        ["2/29/24 11:00 PM", "2/29/24 11:59 PM", "3/1/24 12:00 AM", "3/1/24 1:30 am"],
        ["01.03.2024 23:00", "01.03.2024 23:59", "02.03.2024 00:00", "02.03.2024 01:30"],
        ["1 Mar 2024 23:00", "1 Mar 2024 23:59", "2 Mar 2024 0:00", "2 Mar 2024 1:30"],
        ["01/03/2024 9:00", "01/03/2024 9:59", "01/03/2024 10:00", "01/03/2024 11:30"],
        ["9:00", "9:59:59", "10:00", "11:30"],
    ],
)
@pytest.mark.parametrize("header", ["Name 1,Timestamp,Name 2", "first,seen at,second", ""])
def test_dates_as_spreadsheets_write_them(read, edges, header, times):
    graph = read(sheet(header, "{i},{t},{j}", times), step_length=timedelta(hours=1))
    assert edges(graph, "active_steps") == STEPS
    assert graph.graph["first_time"] == times[0]


@pytest.mark.parametrize("days", [("2024-03-01", "2024-03-02"), ("1", "2")])
def test_a_date_and_a_time_in_two_columns(read, edges, days):
    times = [f"23:00,{days[0]}", f"23:30,{days[0]}", f"00:10,{days[1]}", f"01:00,{days[1]}"]
    graph = read(sheet("Time,Day,id1,id2", "{t},{i},{j}", times), step_length=3600)
    assert edges(graph, "active_steps") == STEPS


def test_day_or_month_first_is_never_guessed(read, edges):
    content = sheet("date,id1,id2", "{t}/2024,{i},{j}", ["01/03", "01/03", "02/03", "03/03"])
    with pytest.raises(cvm.Error, match=r"line 4.*--date-format"):
        read(content, step_length=86400)
    graph = read(content, step_length=86400, date_format="%d/%m/%Y")
    assert edges(graph, "active_steps") == STEPS


@pytest.mark.parametrize("times", ["start,end", "from,to"])
def test_a_contact_lasts_until_its_end(read, edges, times):
    graph = read(f"id1,id2,{times}\n1,2,0,30\n2,3,15,31\n3,4,20,\n", step_length=10)
    assert edges(graph, "active_steps") == {(1, 2): (1, 2, 3), (2, 3): (2, 3, 4), (3, 4): (3,)}


def test_decimal_times_fall_in_the_window_that_they_name(read):
    graph = read("t i j\n0 1 2\n0.3 1 2\n0.7 1 2\n", step_length=0.1)
    assert graph.edges[1, 2]["active_steps"] == (1, 4, 8)


def test_weights_of_different_times_add_up(read):
    graph = read("t i j w\n0 1 2 5\n0 2 1 5\n9 2 1 5\n", step_length=1, warns=["sum"])
    assert graph.edges[1, 2] == {
        "weight": 10,
        "active_steps": (1, 10),
        "weight_by_step": {1: 5, 10: 5},
    }


@pytest.mark.parametrize(
    "content",
    [
        "20 1 2\n40 2 3\n60 1 3\n80 2 1\n",
        "1 2 1700000000\n2 3 1700000020\n1 3 1700000040\n2 1 1700000060\n",
        "i,j,time\n1,2,0\n2,3,0\n1,3,1\n2,1,2\n",
    ],
)
def test_without_a_step_length_the_contacts_are_joined(read, edges, content):
    graph = read(content, warns=["step_length.*--step-length", "merged 1"])
    assert edges(graph) == {(1, 2): None, (2, 3): None, (1, 3): None}
    assert not graph.graph


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 2\n1 0 2\n2 0 1\n2 1 0", "first column or the third"),
        ("source,target,t\na,b,1\nb,a,2", "one way only"),
        ("t,i,j\n2024-03-01,1,2\n2024-03-03,1,2", "counts seconds"),
        ("t,i,j\n20240229,1,2\n20240301,1,2", "--date-format"),
        ("t,i,j\n45352.375,1,2\n45352.37847,1,2", "counts days"),
        ("t,i,j\n23:50,1,2\n00:10,1,2", "midnight"),
        ("t,i,j,duration\n0,1,2,60", "durations"),
    ],
)
def test_doubts_about_times_are_announced(read, content, message):
    assert read(content, step_length=1, warns=[message]).graph["timed"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1,2\n,2,3", "line 3.*no time"),
        ("0,1,2\nsoon,2,3", "line 3.*'soon'"),
        ("2024-03-01,1,2\n2024-02-30,2,3", "line 3.*2024-02-30"),
        ("2024-03-01 9:00,1,2\n2024-03-01 9:00Z,2,3", "line 3.*differs in form"),
        ("24-03-01,1,2\n24-03-02,2,3", "--date-format"),
        ("0,1,2\n1e300,2,3", "longer step_length"),
    ],
)
def test_bad_times(read, rows, message):
    with pytest.raises(cvm.Error, match=message):
        read("t,i,j\n" + rows, step_length=3600)


@given(
    st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 3), st.integers(0, 3)), min_size=1),
    st.integers(1, 30),
)
def test_each_step_has_the_contacts_of_its_window(read, contacts, length):
    content = "t i j\n" + "".join(f"{t} {i} {j}\n" for t, i, j in contacts)
    graph = read(content, step_length=length, directed=True)
    for step in range(1, graph.graph["steps"] + 2):
        start = min(contacts)[0] + (step - 1) * length
        active = {(i, j) for i, j, steps in graph.edges(data="active_steps") if step in steps}
        assert active == {(i, j) for t, i, j in contacts if start <= t < start + length}


def test_a_numpy_duration_is_a_step_length(read, edges):
    text = "time,i,j\n09:00,a,b\n09:25,b,c"
    graph = read(text, step_length=np.timedelta64(10, "m"))
    assert edges(graph, "active_steps") == {("a", "b"): (1,), ("b", "c"): (3,)}
    for length in np.timedelta64(1, "M"), np.timedelta64("NaT", "s"):
        with pytest.raises(cvm.Error, match="positive number or duration"):
            read(text, step_length=length)


def test_words_above_dates_are_a_header_however_short_the_list(read, edges):
    text = "Timestamp;Name;Met;Room\n01.03.2024 09:00;Ann;Bob;Lab\n01.03.2024 09:10;Bob;Cy;Hall"
    graph = read(text, warns=["'Name' and 'Met' were read as the ends"], step_length=600)
    assert edges(graph, "active_steps") == {("Ann", "Bob"): (1,), ("Bob", "Cy"): (2,)}
