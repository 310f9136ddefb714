"""Promises about the package as a whole."""

import ast
import re
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

import pgmpy_ctbn

PACKAGE = Path(pgmpy_ctbn.__file__).parent
LAYERS = [
    {
        "_cache",
        "_checks",
        "_html",
        "_literals",
        "_notices",
        "_pickling",
        "_progress",
        "_threads",
        "_tidy",
    },
    {"_compiled"},
    {"_compile_ahead"},
    {"data"},
    {"factors"},
    {"rates"},
    {"drawing", "dynamics", "solvers"},
    {"readwrite"},
    {"records", "snapshots"},
    {"models"},
    {"forecasting", "inference", "metrics", "reporting"},
    {"estimators"},
    {"causal_discovery", "example_models", "preprocessing"},
    {"theory", "plotting", "_released"},
    {"__init__"},
    {"cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def python(code):
    return subprocess.run(
        [sys.executable, "-W", "error", "-c", code], capture_output=True, text=True
    )


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        own = Path(path.relative_to(PACKAGE).parts[0]).stem
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pgmpy_ctbn"):
                for target in node.module.split(".")[1:2] or [name.name for name in node.names]:
                    level = LEVEL.get(target, LEVEL["__init__"])
                    assert target == own or level < LEVEL[own], f"{path.name} imports {target}"


def sources():
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        yield path, text.splitlines(), ast.parse(text)


def test_a_type_name_has_one_meaning():
    names = Counter(
        node.name if isinstance(node, ast.ClassDef) else ast.unparse(node).split()[0].rstrip(":")
        for *_, tree in sources()
        for node in tree.body
        if isinstance(node, ast.ClassDef | ast.Assign | ast.AnnAssign)
    )
    types = [name for name in names if re.fullmatch(r"_?[A-Z][a-z]\w*", name)]
    assert len(types) > 100
    assert [name for name in types if names[name] > 1] == []


def test_a_numeric_constant_has_its_reason():
    for path, lines, tree in sources():
        for node in (node for node in tree.body if isinstance(node, ast.Assign)):
            if re.fullmatch(r"[-\d.e(), *<>]+", ast.unparse(node.value)):
                above, *own_lines = lines[node.lineno - 2 : node.end_lineno]
                assert above.startswith("#") or "#" in "".join(own_lines), (path.name, own_lines)


def test_importing_is_lazy_and_fitting_is_quiet():
    result = python(
        "import sys, pgmpy_ctbn as ctbn\n"
        "assert not {'cvxpy', 'numba', 'matplotlib'} & set(sys.modules)\n"
        "data = ctbn.example_models.machine().simulate(100, seed=0)\n"
        "ctbn.PenalizedMLEstimator(show_progress=False).fit(data).model_.initial_distribution\n"
        "assert 'pgmpy.estimators' not in sys.modules"
    )
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("module", "use", "extra"),
    [
        ("matplotlib.font_manager", pgmpy_ctbn.plotting.plot_graph, "plot"),
        ("openpyxl", lambda model: pgmpy_ctbn.write_graph(model, "g.xlsx"), "io"),
    ],
)
def test_a_missing_extra_names_its_install_command(module, use, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install ".\[{extra}\]"'):
        use(pgmpy_ctbn.example_models.machine())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_fit():
    code = (
        "import signal, pgmpy_ctbn as ctbn\n"
        "signal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "data = ctbn.example_models.m1(30, seed=0).simulate(20, seed=0)\n"
        "learner = ctbn.PenalizedMLEstimator(solver='newton').fit(data)\n"
        "signal.setitimer(signal.ITIMER_REAL, 0.3)\n"
        "learner.set_params(n_bootstrap=10**9).fit(data)"
    )
    result = python(code)
    assert result.returncode == -signal.SIGINT
    assert result.stderr.splitlines()[-1] == "KeyboardInterrupt"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_inside_any_kernel_is_a_keyboard_interrupt():
    code = (
        "import signal, numpy as np\n"
        "from pgmpy_ctbn.data import tables\n"
        "signal.signal(signal.SIGALRM, signal.default_int_handler)\n"
        "n, cards, kept = 10**6, np.array([2]), np.array([0])\n"
        "states = np.zeros((1, n), np.int16)\n"
        "tables.marginalize(tables.Table(states, *np.ones((2, n, 2))), cards, kept)\n"
        "tables.group_columns(states, cards, kept, n)  # which the kernel above calls too\n"
        "signal.setitimer(signal.ITIMER_REAL, 0.05)\n"
        "while True: tables.group_columns(states, cards, kept, n)"
    )
    assert python(code).stderr.splitlines()[-1] == "KeyboardInterrupt"


def test_there_is_no_import_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = nx.DiGraph()
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in modules:
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph.add_edges_from(
                    (name, own if own in modules else node.module) for own in inner
                )
    assert len(graph) > 150
    assert not list(nx.simple_cycles(graph))


def test_the_folders_export_their_public_names():
    folders = ("models", "estimators", "factors", "forecasting", "inference", "readwrite")
    exported = {
        name: getattr(module, name)
        for module in (getattr(pgmpy_ctbn, folder) for folder in folders)
        for name in module.__all__
    }
    assert all(own is getattr(pgmpy_ctbn, name) for name, own in exported.items())
    modules = {
        "causal_discovery",
        "example_models",
        "metrics",
        "plotting",
        "preprocessing",
        "theory",
    }
    assert set(pgmpy_ctbn.__all__) - set(exported) == {"describe", *modules}


def test_objects_that_were_pickled_without_the_newer_attributes_work():
    model = pgmpy_ctbn.example_models.m1(2, seed=0)
    for own, newer, ask in (
        (pgmpy_ctbn.ExactInference(model), "_terminal", lambda own: list(own.mean_stay("X1"))),
        (pgmpy_ctbn.theory.Guarantees(model), "_are_free", lambda own: own.summary(100)),
    ):
        expected = ask(own)
        delattr(own, newer)
        assert ask(own) == expected
