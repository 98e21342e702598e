from datetime import date, datetime, timedelta

import pytest

import cvmgraph as cvm
from cvmgraph._files.node_tables import read_node_table

NODES = ["Ann Lee", "Bo", 0, 1, 7]
ROLES = {"time": "t|time|day", "result": "result|state"}


def rows(tmp_path, content):
    (tmp_path / "table").write_text(content)
    table = read_node_table(tmp_path / "table", NODES, ROLES)
    columns = table.labels("node", NODES), table.numbers("time"), table.cells("result")
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "Ann Lee,1.5,I\n7,2,\n",
        '# a comment\n"Ann Lee" 1.5 I\n7 2 NA\n',
        "Tests of May;;\n;;\nResult;Day;Person\nI;1,5;Ann Lee\n;2;7\n",
        "woman,village,time,result\nAnn Lee,1,1.5,I\n7.0,0,2,\n",
        ",node,time,result\n0,Ann Lee,1.5,I\n1,7,2,\n",
        ",time,result\nAnn Lee,1.5,I\n7,2,\n",
        ",0,1,2\n0,Ann Lee,1.5,I\n1,7,2,\n",
        "0,1,2\nAnn Lee,1.5,I\n7,2,\n",
        '"V1" "V2" "V3"\n"1" "Ann Lee" 1.5 "I"\n"2" "7" 2 NA\n',
        "id,name,t,state\n1,Ann Lee,1.5,I\n2,7,2,\n",
    ],
)
def test_a_table_saved_in_any_way(tmp_path, content):
    assert rows(tmp_path, content) == [("Ann Lee", 1.5, "I"), (7, 2, "")]


def test_unknown_headings_go_in_order_with_a_word(tmp_path):
    with pytest.warns(cvm.Caution, match="'wann' as the time and 'was' as the result"):
        assert rows(tmp_path, "wer,wann,was\nBo,1,I\n") == [("Bo", 1, "I")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Ann Le,1,I\nBo,2,S\n", "line 1: there is no node 'Ann Le'; did you mean 'Ann Lee'"),
        ("node,time,result\nBo,1,I\n\n8,2,S\n", "line 4: there is no node '8'"),
        ("Bo,soon,I\n", "line 1.*'soon' is not a number"),
        ("node,result\nBo,I\n", "no column holds the time"),
        ("node,t,day,result\nBo,1,2,I\n", "both 't' and 'day'"),
        ("node,t,result\nBo,1,5,I\n", "line 2.*4 cells"),
        ("node,t,result\n", "no node in the file"),
        ("", "no node in the file"),
    ],
)
def test_bad_tables_name_the_line(tmp_path, content, message):
    with pytest.raises(cvm.Error, match=message):
        rows(tmp_path, content)


def steps(tmp_path, times, *arguments):
    (tmp_path / "table").write_text("node;time;result\n" + "".join(f"Bo;{t};I\n" for t in times))
    return read_node_table(tmp_path / "table", NODES, ROLES).steps("time", *arguments)


@pytest.mark.parametrize(
    ("times", "arguments"),
    [
        (["0", "1.0", "13"], ()),
        (["0", "0,1", "1,3"], (0.1,)),
        (["1059", "1060", "1780"], (60, 1000)),
        (["2024-03-01 23:59", "2024-03-02", "2024-03-14"], (86400, "2024-03-01")),
        (["01/03/2024", "02/03/2024", "14/03/2024"], (timedelta(1), date(2024, 3, 1))),
        (["3/1/24", "3/2/24", "3/14/24"], (timedelta(1), "3/1/24")),
        (["20240301", "20240302", "20240314"], (timedelta(1), datetime(2024, 3, 1), "%Y%m%d")),
        (["9:00", "10:30", "10:00 PM"], (3600, "09:00")),
    ],
)
def test_a_time_is_the_number_of_whole_steps_that_have_passed(tmp_path, times, arguments):
    assert steps(tmp_path, times, *arguments) == [0, 1, 13]


def test_a_contact_is_seen_one_step_after_its_time(tmp_path, read):
    times = ["1.3.2024 9:00", "1.3.2024 9:10", "2.3.2024 8:59"]
    graph = read("t;i;j\n" + "".join(f"{t};a;b\n" for t in times), step_length=600)
    found = steps(tmp_path, times, graph.graph["step_length"], graph.graph["first_time"])
    assert tuple(step + 1 for step in found) == graph.edges["a", "b"]["active_steps"]


@pytest.mark.parametrize(
    ("times", "arguments", "message"),
    [
        (["1", "1.5"], (), "line 3.*whole number of steps"),
        (["2024-03-01"], (), "line 2.*step_length.*first_time"),
        (["2024-03-01"], (86400,), "line 2.*first_time"),
        (["5", "3"], (1, 4), "line 3.*before the first time"),
        (["5", "NA"], (1, 4), "line 3.*no time"),
        (["5"], (None, 4), "needs step_length"),
        (["5"], (1, "2024-03-01"), "cannot be compared"),
        (["9:00"], (1, "2024-03-01"), "cannot be compared"),
        (["2024-03-01 9:00Z"], (1, "2024-03-01"), "cannot be compared"),
        (["02/03/2024"], (86400, "2024-01-01"), "day or the month first"),
    ],
)
def test_times_that_give_no_step(tmp_path, times, arguments, message):
    with pytest.raises(cvm.Error, match=message):
        steps(tmp_path, times, *arguments)
