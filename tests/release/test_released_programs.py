"""The Python blocks and examples of release 1.0 run against today's code.

A block that today's manual or examples still hold is run by their tests. It runs here only if a
block that they no longer hold builds on it.
"""

import ast
import re
import sys
import types
from pathlib import Path

import pytest

from tests.release.blocks import EXAMPLES, PAGES, python_blocks, run_tests_in

TEXT = (Path(__file__).with_name("version_1_0") / "manual.md").read_text(encoding="utf-8")
RELEASED = {
    section.split()[0]: python_blocks(section) for section in re.split(r"(?m)^## ", TEXT)[1:]
}


def code(block):
    """What is left without comments and layout."""
    return ast.dump(ast.parse(block))


def made_and_used(block):
    """The names and the files that a block may make or change, and those that it may need."""
    made, used = set(), set()
    for node in ast.walk(ast.parse(block)):
        match node:
            case ast.Name(name, ast.Load()):
                used.add(name)
            case ast.Name(name) | ast.FunctionDef(name) | ast.ClassDef(name):
                made.add(name)
            case ast.alias(name, alias):
                made.add(alias or name.partition(".")[0])
            case ast.Subscript(ast.Name(name), ctx=ast.Store()):
                made.add(name)
            case ast.Constant(str(name)) if re.fullmatch(r"\w+\.\w+", name):
                made.add(name)
                used.add(name)
    return made, used


def untested(blocks, tested):
    """The blocks that are not among `tested`, and the earlier ones that they build on."""
    chosen, needed = [], set()
    for block in reversed(blocks):
        made, used = made_and_used(block)
        if code(block) not in tested or made & needed:
            chosen.insert(0, block)
            needed |= used
    return chosen


def present_code():
    blocks = [block for page in PAGES for block in python_blocks(page.read_text(encoding="utf-8"))]
    return {*map(code, blocks), *(code(path.read_text(encoding="utf-8")) for path in EXAMPLES)}


TESTED = present_code()
UNTESTED = {page: left for page, blocks in RELEASED.items() if (left := untested(blocks, TESTED))}


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.filterwarnings("ignore::cvmgraph.Caution")  # a later release may warn of more
@pytest.mark.parametrize("page", UNTESTED)
def test_the_released_blocks_run(page, monkeypatch, request):
    module = types.ModuleType("__main__" if page.endswith(".py") else "released_page")
    monkeypatch.setitem(sys.modules, "released_page", module)
    for block in UNTESTED[page]:
        line = TEXT.count("\n", 0, TEXT.index(block))  # so that a traceback points into the file
        exec(compile("\n" * line + block, "version_1_0/manual.md", "exec"), vars(module))
        run_tests_in(block, module, request)


def test_no_released_block_is_lost():
    assert (len(RELEASED), sum(map(len, RELEASED.values()))) == (15, 54)


def test_a_changed_block_runs_with_all_that_it_builds_on():
    blocks = ["import a", "b = a.f()", "c = 1", "b.save('x.npz')", "print(a.load('x.npz'))", "c"]
    tested = {code(block) for block in blocks}
    assert untested(blocks, tested) == []
    assert untested(blocks, tested - {code(blocks[4])}) == [blocks[k] for k in (0, 1, 3, 4)]
