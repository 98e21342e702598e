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
