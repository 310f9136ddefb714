"""Kernels give the same answers compiled and plain, and their cache follows the source."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pandas as pd
import pytest

from benchmarks.networks import parity, snapshots_of
from pgmpy_ctbn import (
    ContinuousTimeBayesianNetwork,
    PenalizedMLEstimator,
    SamplingInference,
    _compile_ahead,
    _compiled,
)
from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.estimators.selection import pairs
from pgmpy_ctbn.example_models import m1, machine


def run(code, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)


def learned(data, **options):
    learner = PenalizedMLEstimator(**{"solver": "newton"} | options).fit(data)
    return pd.concat([learner.summary(), learner.coef_path_, learner.adjustments_])


def drifting():
    data = m1(2, seed=0).simulate(60, seed=0)
    return learned(data.assign(time=data["time"] ** 2))


def many_states():
    model = ContinuousTimeBayesianNetwork.get_random(2, 1, n_states=22, seed=0)
    return learned(model.simulate(100, seed=0))


def sampled():
    engine = SamplingInference(machine(), 40, seed=0, burn_in=2)
    return pd.DataFrame(engine.query(["heat"], 1, {2: {"alarm": "ringing"}}).values)


def visits():
    seen = snapshots_of(m1(2, seed=0).simulate(8, seed=0), 0.05)
    return m1(2, seed=0).rate_intervals(seen, observations="panel")


def rule():
    return learned(parity(6, seed=0).simulate(25, seed=0))


@pytest.mark.parametrize(
    "work",
    [
        lambda: machine().simulate(1000, 2, seed=0),
        lambda: learned(machine().simulate(100, seed=0), solver="cvxpy"),
        lambda: learned(machine().simulate(30, seed=0), solver="fista", alpha=0.05),
        drifting,
        many_states,
        sampled,
        visits,
        rule,
    ],
)
def test_both_paths_give_the_same_answers(work, monkeypatch):
    for name in ("_FEW_DUMMIES", "_SOME_DUMMIES", "_FEW_STEPS") if work is rule else ():
        monkeypatch.setattr(pairs, name, 0)
    fast, before = work(), _compiled._Mode.plain_seconds
    monkeypatch.setattr(_compiled._Mode, "is_forbidden", True)
    pd.testing.assert_frame_equal(work(), fast, rtol=1e-5, atol=1e-8)
    assert _compiled._Mode.plain_seconds > before


def test_a_small_first_fit_compiles_nothing_and_larger_work_says_so(tmp_path):
    code = (
        "import pickle, sys, pathlib, pgmpy_ctbn as ctbn\n"
        # On a busy machine any kernel seems slow, so only the size of the work may decide here.
        "from pgmpy_ctbn import _compiled\n"
        "_compiled._SECONDS_A_BYTE = _compiled._SECONDS_A_BYTE_OF_A_TREE = 1.0\n"
        "model = ctbn.example_models.machine()\n"
        "data = model.simulate(300, seed=0)\n"
        "learner = ctbn.PenalizedMLEstimator(show_progress=False).fit(data)\n"
        "compiled = list(pathlib.Path('cache').rglob('*.nbc'))\n"
        "pickle.dump((set(learner.causal_graph_.edges), compiled), sys.stdout.buffer)\n"
        "print('small', file=sys.stderr)\n"
        "model.simulate(20_000, seed=0)"
    )
    result = run(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert pickle.loads(result.stdout) == (set(machine().edges), [])
    first, second = result.stderr.decode().splitlines()
    assert (first, second.split()[0]) == ("small", "Compiling")


def test_a_helper_compiles_the_kernels_that_a_real_fit_then_loads(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "pgmpy_ctbn.estimators.rehearsal", "0.85"]
    subprocess.run(command, env=os.environ | cache, check=True)
    code = (
        "import pgmpy_ctbn as ctbn\n"
        "from pgmpy_ctbn.estimators.screens.courses import _totals\n"
        "data = ctbn.example_models.machine().simulate(60, seed=0)\n"
        "ctbn.PenalizedMLEstimator(solver='newton', show_progress=False).fit(data)\n"
        "stats = _totals._dispatcher.stats\n"
        "print(len(stats.cache_hits), len(stats.cache_misses))"
    )
    result = run(code, **cache)
    assert (result.stdout.split(), result.stderr) == ([b"1", b"0"], b"")


def test_helpers_start_with_the_first_compiling_and_end_with_the_fit(monkeypatch):
    started = []

    def sleeper(rehearsal, place):
        started.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]))
        return started[-1]

    monkeypatch.setattr(_compile_ahead, "cpu_count", lambda: 3)
    monkeypatch.setattr(_compile_ahead, "_start", sleeper)
    with pytest.raises(KeyboardInterrupt), _compile_ahead.compiling_ahead("any"):
        assert not started
        _compiled.before_first_compiling[0]()
        raise KeyboardInterrupt
    assert [helper.poll() is not None for helper in started] == [True, True]
    assert not _compiled.before_first_compiling


def test_editing_a_called_function_or_a_constant_changes_the_result(tmp_path):
    header = "from pgmpy_ctbn._compiled import compiled\n"
    Path("outer.py").write_text(
        f"{header}from inner import inner\nfrom scale import SCALE\n"
        "@compiled\ndef outer(x): return SCALE * inner(x)"
    )
    code = (
        "import importlib, pathlib, sys\n"
        "for body, scale in [('x + 1', 1), ('x + 2', 1), ('x + 2', 3), ('x + 2', 3)]:\n"
        f"    source = {header!r} + '@compiled\\ndef inner(x): return ' + body\n"
        "    pathlib.Path('inner.py').write_text(source)\n"
        "    pathlib.Path('scale.py').write_text(f'SCALE = {scale}')\n"
        "    for name in ('outer', 'inner', 'scale'): sys.modules.pop(name, None)\n"
        "    importlib.invalidate_caches()\n"
        "    from outer import outer\n"
        "    print(outer(10), len(outer._dispatcher.stats.cache_hits))"
    )
    result = run(code, PGMPY_CTBN_COMPILE="always", PYTHONDONTWRITEBYTECODE="1")
    assert result.stdout.decode().splitlines() == ["11 0", "12 0", "36 0", "36 1"]


def test_a_numba_of_unknown_internals_gets_plain_njit(monkeypatch):
    major, minor = _compiled.NEWEST_KNOWN_NUMBA
    assert f",<{major}.{minor + 1}" in (Path(__file__).parents[1] / "pyproject.toml").read_text()
    monkeypatch.setattr(_compiled, "NEWEST_KNOWN_NUMBA", (0, 0))

    @compiled
    def triple(x):
        return 3 * x

    assert triple(14) == 42
    assert triple._dispatcher.signatures
    assert triple._dispatcher.stats.cache_path is None


def test_kernels_run_where_numba_cannot_cache():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # no file, so no place for a cache
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(namespace["double"])
    assert compiled(namespace["double"])(21) == 42


def test_a_cache_that_is_full_or_damaged_only_costs_time(tmp_path):
    pytest.importorskip("resource")
    Path("loop.py").write_text(
        "from pgmpy_ctbn._compiled import compiled\n@compiled\ndef twice(x): return 2 * x"
    )
    code = """
import pathlib, resource, sys
def use():
    sys.modules.pop("loop", None)
    from loop import twice
    print(twice(21), len(twice._dispatcher.stats.cache_hits))
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
use()
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
use(), use()
for pattern in ("*.nbi", "*.nbc"):
    for damage in (lambda x: x[:40], lambda x: x[:-60] + bytes(8) + x[-52:]):
        for path in pathlib.Path("cache").rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        use(), use()
"""
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    lines = run(code, PGMPY_CTBN_COMPILE="always", **settings).stdout.decode().splitlines()
    assert lines == ["42 0", *["42 0", "42 1"] * 5]
