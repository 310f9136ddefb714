"""What each command does, and how errors reach the terminal."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from pgmpy_ctbn import describe
from pgmpy_ctbn._checks import check_count, suggestion
from pgmpy_ctbn.cli.flags import (
    effect_questions,
    forecasting_arguments,
    learning_arguments,
    make_parser,
    reading_arguments,
)
from pgmpy_ctbn.cli.subjects import find_events, read_files, read_links, read_record, read_subjects
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.frame import variable_columns
from pgmpy_ctbn.estimators.arguments import Arguments
from pgmpy_ctbn.estimators.estimator import PenalizedMLEstimator
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.plotting.graph import plot_graph
from pgmpy_ctbn.plotting.style import matplotlib
from pgmpy_ctbn.readwrite.graphs import GRAPH_TYPES, write_graph
from pgmpy_ctbn.readwrite.omop.tables import is_omop
from pgmpy_ctbn.readwrite.tables.collections import files_at
from pgmpy_ctbn.readwrite.tables.delimited import delimited_text
from pgmpy_ctbn.readwrite.tables.files import file_type, write_bytes
from pgmpy_ctbn.readwrite.tables.writing import TABLE_TYPES, write_table
from pgmpy_ctbn.readwrite.trajectories import (
    write_trajectories,
)
from pgmpy_ctbn.reporting.page import REPORT_TYPES

_PICTURE_TYPES = (".png", ".svg", ".pdf", ".jpg")


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(make_parser().parse_args(arguments))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            commands = {
                "learn": _learn,
                "forecast": _forecast,
                "explain": _explain,
                "describe": _describe,
                "simulate": _simulate,
            }
            commands[options["command"]](options)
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
        [*files, *map(options.get, ("follow_up", "neighbours", "visits"))],
        model=None,
        forecaster=None,
        graph=GRAPH_TYPES,
        plot=_PICTURE_TYPES,
        hidden_states=TABLE_TYPES,
        report=REPORT_TYPES,
    )
    if "plot" not in options and options.keys() & {"max_edges", "around"}:
        raise ValueError("--max-edges and --around cut the picture. Pass --plot as well.")
    check_count("--max-edges", options.get("max_edges", 1))
    if "plot" in options:
        matplotlib("pyplot").switch_backend("Agg")
    if "keep_blanks" in options:
        options["adjust_for"] = [*options.get("adjust_for", ()), *options["keep_blanks"]]
    if options.get("observations") == "panel" or "keep_blanks" in options:
        options.setdefault("missing", "keep")
    data = _read(options)
    learner = PenalizedMLEstimator(
        **learning_arguments(options, data),
        neighbours=read_links(options.get("neighbours")),
        random_state=options.get("seed"),
        show_progress=sys.stderr.isatty(),
    )
    Arguments.of(learner)  # a wrong flag is one line, with nothing before it
    names = {
        str(name): name for name in variable_columns(data) if name not in (learner.covariates or ())
    }
    if (around := options.get("around")) is not None and around not in names:
        raise ValueError(f"--around {around} is no variable. {suggestion(around, names)}")
    questions = effect_questions(options, data)
    _print(describe(data).brief(), sys.stderr)
    learner.fit(data)
    effects = [learner.effect(data, *question) for question in questions]
    if "model" in options:
        learner.model_.save(options["model"])
    if "forecaster" in options:
        learner.forecaster_.save(options["forecaster"])
    if "graph" in options:
        write_graph(learner, options["graph"])
    if "plot" in options:
        picture, kind = io.BytesIO(), file_type(options["plot"])[1:]
        ax = plot_graph(
            learner, max_edges=options.get("max_edges"), around=around and names[around]
        )
        ax.figure.savefig(picture, format=kind, dpi=150)
        write_bytes(options["plot"], picture.getvalue())
    if "report" in options:
        learner.report(options["report"], effects=effects)
    if "hidden_states" in options:
        write_table(learner.hidden_states_, options["hidden_states"])
    for effect in effects:
        _print(f"{effect!r}\n", sys.stdout)
    _print(learner.summary(), sys.stdout)
    if len(causes := learner.hidden_causes_.dropna(axis=1, how="all")):
        _print(f"\nHidden causes:\n{causes.round(2).to_string(index=False)}", sys.stdout)
    for name, matrix in (learner.misclassification_ or {}).items():
        if learner.estimate_misclassification and (matrix.to_numpy().diagonal() < 1).any():
            _print(f"\nMisclassification of {name}:\n{matrix.round(3)}", sys.stdout)


def _load(options: dict[str, Any]) -> Forecaster:
    inputs = [options.get(name) for name in ("forecaster", "follow_up", "neighbours", "visits")]
    _check_outputs(options, [*options["files"], *inputs], output=TABLE_TYPES)
    forecaster = Forecaster.load(options["forecaster"])
    links = read_links(options.get("neighbours"))
    return forecaster if links is None else forecaster.with_neighbours(links)


def _explain(options: dict[str, Any]) -> None:
    data = read_subjects(options["files"], forecaster := _load(options), reading_arguments(options))
    found = forecaster.explain(data, find_events(data, options.get("at"), options.get("subject")))
    if "output" in options:
        write_table(found.causes, options["output"])
    _print(found, sys.stdout)


def _forecast(options: dict[str, Any]) -> None:
    files, forecaster = options["files"], _load(options)
    arguments = forecasting_arguments(options, forecaster.states)
    options.pop("variables", None)
    subjects = read_subjects(files, forecaster, reading_arguments(options), options.get("visits"))
    table = forecaster.forecast(subjects, **arguments)
    if "output" in options:
        write_table(table, options["output"])
    else:
        _print_table(table)


def _describe(options: dict[str, Any]) -> None:
    _print(describe(_read(options)), sys.stdout)


def _read(options: dict[str, Any]) -> pd.DataFrame:
    files, reading = options["files"], reading_arguments(options)
    if len(files) == 1 and is_omop(files[0]):
        options["adjust_for"] = [*options.get("adjust_for", ()), "age"]
    if "visits" in options:
        return read_record(files, options["visits"], reading)
    return read_files(files, reading)


def _print(shown: Any, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"  # which may lack a letter of some name
    print(str(shown).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _print_table(table: pd.DataFrame) -> None:
    """It is a file for other programs, so it is UTF-8 whatever the terminal shows."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(delimited_text(table))


def _simulate(options: dict[str, Any]) -> None:
    _check_outputs(options, [options["model"]], output=None)
    if "layout" in options and "output" not in options:
        raise ValueError("--layout is for files. Pass --output as well.")
    model = ContinuousTimeBayesianNetwork.load(options["model"])
    data = model.simulate(options["duration"], options["n_trajectories"], seed=options.get("seed"))
    if "output" in options:
        write_trajectories(data, options["output"], layout=options.get("layout"))
    else:
        _print_table(data)


def _check_outputs(
    options: dict[str, Any], inputs: list[str | None], **types: Sequence[str] | None
) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    with warnings.catch_warnings(action="ignore"):  # the reader will say the same
        files = [file for name in inputs if name for file in _files_at(name)]
    taken = {file.resolve() for file in files}
    for name in types.keys() & options.keys():
        path, allowed, flag = Path(options[name]), types[name], name.replace("_", "-")
        if path.resolve() in taken:
            raise ValueError(
                f"--{flag} would overwrite {path}, which is in use. Choose another name."
            )
        if not path.resolve().parent.is_dir():
            raise ValueError(f"--{flag}: the folder {path.parent} does not exist. Create it first.")
        if allowed and file_type(path) not in allowed:
            raise ValueError(f"--{flag}: unknown extension. {suggestion(file_type(path), allowed)}")
        taken.add(path.resolve())


def _files_at(name: str) -> list[Path]:
    if Path(name).is_dir() and is_omop(name):
        return list(Path(name).rglob("*"))
    return files_at(name, Account()) or [Path(name)]


def _say(level: str, message: Any) -> None:
    message = re.sub(r'\badjust="(\w+)"', r"--adjust \1", str(message))
    print(f"pgmpy-ctbn: {level}: {' '.join(message.splitlines())}", file=sys.stderr)
