"""Find the Python blocks of the manual, and run them as a reader would."""

import inspect
import itertools
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def body(fence):
    return re.sub(rf"(?m)^{fence[1]}", "", fence[3])


def python_blocks(text):
    return [body(fence) for fence in FENCE.finditer(text) if fence[2] == "python"]


def run_tests_in(block, module, request):
    for name in re.findall(r"(?m)^def (test\w*)", block):
        call_as_pytest_would(getattr(module, name), request)


def call_as_pytest_would(test, request):
    choices = []
    for mark in getattr(test, "pytestmark", []):
        if mark.name == "parametrize":
            names, rows = mark.args
            names = re.findall(r"\w+", names) if isinstance(names, str) else names
            rows = rows if len(names) > 1 else [[row] for row in rows]
            choices.append([dict(zip(names, row, strict=True)) for row in rows])
    for choice in itertools.product(*choices):
        given = {name: value for row in choice for name, value in row.items()}
        fixtures = inspect.signature(test).parameters.keys() - given.keys()
        test(**given, **{name: request.getfixturevalue(name) for name in fixtures})
