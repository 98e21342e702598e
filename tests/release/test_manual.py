"""The Python blocks of the manual run and print what it shows, and its links lead somewhere.

A ```text block is the output of the ```python block before it if nothing stands between them, or
one paragraph that ends with a colon and speaks of printing or output. In it, `...` stands for any
text. If it speaks of seconds, or `<!-- varies -->` stands before it, its numbers are not compared.
"""

import itertools
import re
import sys
import types
from urllib.parse import unquote

import pytest

from tests.release.blocks import FENCE, PAGES, body, run_tests_in

VARIES = "<!-- varies -->"


def shown_output(fence, following):
    """The text that the page gives as the output of `fence`, and whether its numbers vary."""
    if following is None or following[2] != "text":
        return None, False
    between = fence.string[fence.end() : following.start()]
    words = between.replace(VARIES, "").strip()
    introduced = "\n\n" not in words and re.search(r"(?is)print.*:$|output.*:$", words)
    if words and not introduced:
        return None, False
    return body(following), VARIES in between or "seconds" in following[3]


def agrees(printed, shown, *, varies):
    def plain(text):
        return " ".join((re.sub(r"\d[\d.,]*(e[-+]?\d+)?", "0", text) if varies else text).split())

    pattern = ".*".join(re.escape(plain(part)) for part in shown.split("..."))
    return re.fullmatch(pattern, plain(printed)) is not None


@pytest.mark.usefixtures("empty_folder")
@pytest.mark.filterwarnings("default::cvmgraph.Caution")  # pages show some on purpose
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_the_python_blocks_run_and_print_what_they_show(page, capsys, monkeypatch, request):
    text = page.read_text(encoding="utf-8")
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    fences = list(FENCE.finditer(text))
    assert sum(fence[2] == "python" for fence in fences) == text.count("```python")
    for fence, following in itertools.pairwise([*fences, None]):
        if fence[2] != "python":
            continue
        line = text.count("\n", 0, fence.start(3))  # so that a traceback points into the page
        exec(compile("\n" * line + body(fence), page, "exec"), vars(module))
        printed = capsys.readouterr().out
        shown, varies = shown_output(fence, following)
        if shown is not None:
            assert agrees(printed, shown, varies=varies), f"{page.name}:{line} prints\n{printed}"
        run_tests_in(body(fence), module, request)
        capsys.readouterr()


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub names headings."""
    found = set()
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", prose(page)):
        name = re.sub(r"\]\(.*?\)|[^\w -]", "", heading.lower()).replace(" ", "-")
        numbered = itertools.chain([name], (f"{name}-{count}" for count in itertools.count(1)))
        found.add(next(each for each in numbered if each not in found))
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
