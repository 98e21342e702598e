import ast
import configparser
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def test_the_import_is_silent_and_loads_nothing_heavy():
    heavy = ["hypothesis", "llvmlite", "matplotlib", "networkx", "numba", "pandas", "scipy"]
    code = f"import sys, cvmgraph; sys.exit(' '.join(sys.modules.keys() & {heavy}) or 0)"
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(name) | ast.Call(
                ast.Name("optional_module"), [ast.Constant(name), _]
            ):
                yield name


def test_the_declared_dependencies_are_those_imported():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    lists = [extras[name] for name in extras if name not in {"test", "docs", "lint"}]
    declared = re.findall(r"(?m)^\w+", "\n".join([setup["options"]["install_requires"], *lists]))
    imported = {
        name.partition(".")[0]
        for path in (ROOT / "cvmgraph").rglob("*.py")
        for name in imported_packages(path)
    }
    assert imported - sys.stdlib_module_names - {"cvmgraph"} == set(declared)
