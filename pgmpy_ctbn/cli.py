"""The `pgmpy-ctbn` command: a thin front over the package."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pgmpy_ctbn import __version__
from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn.estimators.estimator import SELECTIONS, PenalizedMLEstimator
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.plotting.graph import plot_graph
from pgmpy_ctbn.plotting.style import matplotlib
from pgmpy_ctbn.readwrite.delimited import delimited_text
from pgmpy_ctbn.readwrite.files import file_type, write_bytes
from pgmpy_ctbn.readwrite.graphs import GRAPH_TYPES, write_graph
from pgmpy_ctbn.readwrite.trajectories import (
    LAYOUTS,
    MISSING,
    read_trajectories,
    write_trajectories,
)
from pgmpy_ctbn.solvers.registry import SOLVERS

__all__: list[str] = []

_PICTURE_TYPES = (".png", ".svg", ".pdf", ".jpg")
_NAMES = {"nargs": "*", "metavar": "NAME"}
_READING: dict[str, dict[str, Any]] = {
    "time": {"help": "the column of times"},
    "trajectory": {"help": "the column of subjects"},
    "variables": {"help": "the variables to keep", **_NAMES},
    "layout": {"help": "default: by the headers", "choices": LAYOUTS},
    "variable": {"help": "long layouts: the column of variables' names"},
    "state": {"help": "long layouts: the column of states"},
    "start": {"help": "the column where an interval or follow-up starts"},
    "stop": {"help": "the column where it stops"},
    "status": {"help": "the 0/1 column that says whether the event happened"},
    "follow_up": {"help": "a file of subjects, if FILE lists diagnoses", "metavar": "FILE"},
    "covariates": {"help": "long layouts and onsets: the other columns to keep", **_NAMES},
    "missing": {"help": "what a blank cell means (default: error)", "choices": MISSING},
    "na_values": {"help": "texts that count as blank", "nargs": "+", "metavar": "TEXT"},
    "time_unit": {"help": "the unit for dates and durations (default: days)"},
    "time_format": {"help": "such as %%d/%%m/%%Y"},
    "encoding": {"help": "such as cp1252"},
    "delimiter": {"help": "the character between cells"},
    "decimal": {"help": "the decimal mark"},
    "sheet": {"help": "the name of the worksheet"},
}
_LEARNING: dict[str, dict[str, Any]] = {
    "alpha": {"help": "a fixed l1 penalty, in place of selection", "type": float},
    "threshold": {"help": "drop log rate ratios of at most this size", "type": float},
    "selection": {"help": "default: refit", "choices": list(SELECTIONS)},
    "solver": {"help": "default: cvxpy; newton is faster", "choices": list(SOLVERS)},
    "max_indegree": {"help": "the most parents of a node", "type": int},
    "observations": {"help": "panel: rows are snapshots", "choices": ["continuous", "panel"]},
    "n_bootstrap": {"help": "resamples for the edges' frequencies", "type": int},
    "n_jobs": {"help": "worker processes", "type": int},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pgmpy-ctbn: error: {message}. See {self.prog} --help.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options["run"](options)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _learn(options: dict[str, Any]) -> None:
    files = options["files"]
    _check_outputs(
        options,
        [*files, options.get("follow_up")],
        model=None,
        graph=GRAPH_TYPES,
        plot=_PICTURE_TYPES,
    )
    if "plot" in options:
        matplotlib("pyplot").switch_backend("Agg")
    if options.get("observations") == "panel":
        options.setdefault("missing", "keep")
    data = read_trajectories(files[0] if len(files) == 1 else files, **_given(options, _READING))
    learner = PenalizedMLEstimator(
        **_given(options, _LEARNING),
        random_state=options.get("seed"),
        show_progress=sys.stderr.isatty(),
    ).fit(data)
    if "model" in options:
        learner.model_.save(options["model"])
    if "graph" in options:
        write_graph(learner.causal_graph_, options["graph"])
    if "plot" in options:
        picture, kind = io.BytesIO(), file_type(options["plot"])[1:]
        plot_graph(learner).figure.savefig(picture, format=kind, dpi=150)
        write_bytes(options["plot"], picture.getvalue())
    encoding = sys.stdout.encoding or "utf-8"  # which may lack a letter of some name
    print(str(learner.summary()).encode(encoding, "backslashreplace").decode(encoding))


def _simulate(options: dict[str, Any]) -> None:
    _check_outputs(options, [options["model"]], output=None)
    if "layout" in options and "output" not in options:
        raise ValueError("--layout is for files. Pass --output as well.")
    model = ContinuousTimeBayesianNetwork.load(options["model"])
    data = model.simulate(options["duration"], options["n_trajectories"], seed=options.get("seed"))
    if "output" in options:
        write_trajectories(data, options["output"], layout=options.get("layout"))
    else:
        sys.stdout.write(delimited_text(data))


def _check_outputs(
    options: dict[str, Any], inputs: list[str | None], **types: Sequence[str] | None
) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    taken = {Path(name).resolve() for name in inputs if name}
    for flag in types.keys() & options.keys():
        path, allowed = Path(options[flag]), types[flag]
        if path.resolve() in taken:
            raise ValueError(
                f"--{flag} would overwrite {path}, which is in use. Choose another name."
            )
        if not path.resolve().parent.is_dir():
            raise ValueError(f"--{flag}: the folder {path.parent} does not exist. Create it first.")
        if allowed and file_type(path) not in allowed:
            raise ValueError(f"--{flag}: unknown extension. {suggestion(file_type(path), allowed)}")
        taken.add(path.resolve())


def _given(options: dict[str, Any], names: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _say(level: str, message: Any) -> None:
    print(f"pgmpy-ctbn: {level}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pgmpy-ctbn", description="Continuous-time Bayesian networks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=summary,
            description=summary,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        own.add_argument("--seed", type=int, help="makes the sampling repeatable")
        return own

    learn = command("learn", "Learn a network from trajectories, and print its edges.")
    learn.set_defaults(run=_learn)
    learn.add_argument("files", nargs="+", metavar="FILE", help="CSV, TSV, Excel, Parquet or JSON")
    learn.add_argument("--model", metavar="FILE", help="save the model as JSON")
    learn.add_argument(
        "--graph", metavar="FILE", help="save the graph: .graphml, .gexf, .dot, .csv"
    )
    learn.add_argument("--plot", metavar="FILE", help="draw the graph: .png, .svg or .pdf")
    for title, flags in (("reading", _READING), ("learning", _LEARNING)):
        group = learn.add_argument_group(title)
        for name, settings in flags.items():
            group.add_argument(f"--{name.replace('_', '-')}", **settings)

    simulate = command("simulate", "Sample trajectories from a saved model.")
    simulate.set_defaults(run=_simulate)
    simulate.add_argument("model", metavar="MODEL", help="a JSON model")
    simulate.add_argument("--duration", type=float, default=10.0, help="of each (default: 10)")
    simulate.add_argument("--n-trajectories", type=int, default=1, help="default: 1")
    simulate.add_argument("--output", "-o", metavar="FILE", help="default: CSV on standard output")
    simulate.add_argument("--layout", choices=LAYOUTS, help="of the output file (default: wide)")
    return parser
