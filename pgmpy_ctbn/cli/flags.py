"""The command's flags, and the arguments of the package that they stand for."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

import pandas as pd

from pgmpy_ctbn import __version__
from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn.cli.states import read_censoring, read_errors, read_states, read_transitions
from pgmpy_ctbn.data.columns import is_measurement, spelling
from pgmpy_ctbn.data.marks import AT_VISITS, marked
from pgmpy_ctbn.estimators.arguments import SELECTIONS
from pgmpy_ctbn.rates.kinds import factor_names
from pgmpy_ctbn.readwrite.options import BAD_ROWS, FOLLOW_UP_ROLES, MISSING, REPEATS, TIME_ROLES
from pgmpy_ctbn.readwrite.trajectories import LAYOUTS
from pgmpy_ctbn.solvers.registry import SOLVERS

_SWITCHES = {"auto": "auto", "none": None}
_STATE_FLAGS: dict[str, Callable[[list[str], pd.DataFrame], Any]] = {
    "exact_states": read_states,
    "allowed_transitions": read_transitions,
    "censored_states": read_censoring,
}
_NAMES = {"nargs": "*", "metavar": "NAME"}
_READING: dict[str, dict[str, Any]] = {
    "time": {"help": "the column of times, or DATE+CLOCK; so too --start and --stop"},
    "trajectory": {"help": "the column of subjects, or none"},
    "variables": {"help": "the variables to keep", **_NAMES},
    "layout": {"help": "default: recognised", "choices": LAYOUTS},
    "variable": {"help": "long layouts: the column of variables' names"},
    "state": {"help": "long layouts: the column of states"},
    "start": {"help": "the column where an interval or follow-up starts"},
    "stop": {"help": "the column where it stops"},
    "duration": {"help": "the column of durations, in place of --stop"},
    "from_state": {"help": "transitions: the column of states that are left"},
    "to_state": {"help": "transitions: the column of states that are entered"},
    "first_states": {
        "help": "events: opposite, a state, or NAME=STATE",
        "nargs": "+",
        "metavar": "STATE",
    },
    "status": {
        "help": "a column that says whether an event happened; repeatable",
        "action": "append",
        "metavar": "[NAME=]COLUMN",
    },
    "bounds": {
        "help": "two columns between whose times an event lies; repeatable",
        "action": "append",
        "metavar": "[NAME=]LOWER,UPPER",
    },
    "censored": {
        "help": "what a status holds where nothing happened; repeatable",
        "action": "append",
        "metavar": "VALUE",
    },
    "inclusive": {
        "help": "a stop is its period's last day",
        "action": argparse.BooleanOptionalAction,
    },
    "repeats": {"help": "what a subject's repeated events become", "choices": REPEATS},
    "follow_up": {
        "help": "a file of subjects, or of their periods of observation",
        "metavar": "FILE",
    },
    "follow_up_columns": {
        "help": f"its columns for {', '.join(FOLLOW_UP_ROLES)}",
        "nargs": "+",
        "metavar": "ROLE=COLUMN",
    },
    "study_start": {"help": "nobody is followed before this time", "metavar": "TIME"},
    "study_end": {"help": "or after this one", "metavar": "TIME"},
    "grace": {"help": "keep a death this long after the end, such as 60D", "metavar": "TIME"},
    "groups": {
        "help": "join codes by their first N characters, or as in 'I21*=MI'",
        "nargs": "+",
        "metavar": "N|CODE=GROUP",
    },
    "min_subjects": {"help": "leave out kinds that fewer subjects have", "type": int},
    "bad_rows": {"help": "default: error", "choices": BAD_ROWS},
    "drugs": {"help": "OMOP: add the drug eras", "action": "store_true"},
    "covariates": {"help": "the other columns to keep; measurements are adjusted for", **_NAMES},
    "missing": {"help": "what a blank cell means (default: error)", "choices": MISSING},
    "na_values": {"help": "texts or numbers that count as blank", "nargs": "+", "metavar": "TEXT"},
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
    "fdr": {"help": "the expected share of false edges, such as 0.05", "type": float},
    "acyclic": {"help": "the best graph without cycles", "action": "store_true"},
    "solver": {"help": "default: cvxpy; newton is faster", "choices": list(SOLVERS)},
    "adjust": {
        "help": f"auto (default), all, none, or some of: {', '.join(factor_names())}",
        "nargs": "+",
        "metavar": "FACTOR",
    },
    "adjust_for": {"help": "columns to adjust for, which are not nodes", **_NAMES},
    "keep_blanks": {"help": "covariates whose blanks are a group of their own", **_NAMES},
    "period": {"help": "of a cycle, such as 24 or 7D", "nargs": "+"},
    "terminal_states": {
        "help": "auto (default), none, or such as status=dead",
        "nargs": "+",
        "metavar": "NAME=STATE",
    },
    "weights": {"help": "the column of weights, or COLUMN=count", "metavar": "COLUMN"},
    "clusters": {"help": "the column of families, wards or pairs", "metavar": "COLUMN"},
    "max_indegree": {"help": "the most parents of a node", "type": int},
    "observations": {"help": "panel: rows are snapshots", "choices": ["continuous", "panel"]},
    "allowed_transitions": {
        "help": "such as stage=1:2 stage=2:3",
        "nargs": "+",
        "metavar": "NAME=FROM:TO",
    },
    "exact_states": {
        "help": "snapshots: states that are entered at their rows' times, such as status=dead",
        "nargs": "+",
        "metavar": "NAME=STATE",
    },
    "censored_states": {
        "help": "snapshots: labels that mean one of several states, such as stage=99:2,3",
        "nargs": "+",
        "metavar": "NAME=LABEL:STATES",
    },
    "misclassification": {
        "help": "snapshots: chances of a wrong record, such as test=ill:well:0.1",
        "nargs": "+",
        "metavar": "NAME=TRUE:RECORDED:CHANCE",
    },
    "estimate_misclassification": {
        "help": "snapshots: estimate those chances, or without them all",
        "action": "store_true",
    },
    "n_bootstrap": {"help": "resamples for the edges' frequencies", "type": int},
    "n_jobs": {"help": "worker processes", "type": int},
}

_FORECASTING: dict[str, dict[str, Any]] = {
    "horizons": {"help": "such as 365 or 5Y", "nargs": "+", "required": True, "metavar": "TIME"},
    "variables": {"help": "the variables to forecast (default: all)", **_NAMES},
    "do": {
        "help": "hold a variable, as in diabetes=0, or from later on, as in diabetes=0@2Y",
        "nargs": "+",
        "metavar": "NAME=STATE[@TIME]",
    },
    "level": {"help": "of the intervals, such as 0.95", "type": float},
    "at": {"help": "look ahead from this long after entry", "metavar": "TIME"},
}
_KNOWN = ("variables", "covariates")  # which a forecaster says itself


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pgmpy-ctbn: error: {message}. See {self.prog} --help.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pgmpy-ctbn", description="Continuous-time Bayesian networks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(
            name,
            help=summary,
            description=summary,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        subparser.add_argument("--seed", type=int, help="makes the sampling repeatable")
        subparser.set_defaults(command=name)
        return subparser

    learn = command("learn", "Learn a network from trajectories, and print its edges.")
    learn.add_argument("--model", metavar="FILE", help="save the model as JSON")
    learn.add_argument(
        "--graph", metavar="FILE", help="save the graph: .graphml, .gexf, .gml, .dot, .csv"
    )
    learn.add_argument("--plot", metavar="FILE", help="draw the graph: .png, .svg or .pdf")
    learn.add_argument("--max-edges", type=int, metavar="N", help="--plot only the strongest")
    learn.add_argument("--around", metavar="NAME", help="--plot only this variable's edges")
    learn.add_argument("--report", metavar="FILE", help="write a report as one .html file")
    learn.add_argument(
        "--effect",
        nargs=2,
        action="append",
        metavar=("CAUSE", "ON"),
        help="answer this question first; ON may be NAME=STATE; repeatable",
    )
    learn.add_argument("--horizons", nargs="+", metavar="TIME", help="for the risks of --effect")
    learn.add_argument("--forecaster", metavar="FILE", help="save the forecaster as JSON")
    learn.add_argument(
        "--hidden-states", metavar="FILE", help="save hidden causes' states as a table"
    )
    forecast = command("forecast", "Forecast for the subjects in a file, by a saved forecaster.")
    forecast.add_argument("forecaster", metavar="FORECASTER", help="from learn --forecaster")
    forecast.add_argument("--output", "-o", metavar="FILE", help="default: CSV on standard output")
    explain = command("explain", "Trace events back to their roots, by a saved forecaster.")
    explain.add_argument("forecaster", metavar="FORECASTER", help="from learn --forecaster")
    explain.add_argument("--at", metavar="TIME", help="of the events to explain (default: all)")
    explain.add_argument("--subject", help="whose events, with --at")
    explain.add_argument("--output", "-o", metavar="FILE", help="save all the causes as a table")
    for linked in (learn, forecast, explain):
        linked.add_argument(
            "--neighbours",
            metavar="FILE",
            help="a table of linked subjects, with a pair in each row",
        )
    look = command("describe", "Print the subjects, states and transitions, and each column's use.")
    for joining in (learn, forecast, look):
        joining.add_argument(
            "--visits", metavar="FILE", help="a table of states and measurements, a row a visit"
        )
    for reader in (learn, forecast, explain, look):
        reader.add_argument(
            "files",
            nargs="+",
            metavar="FILE",
            help="a table, or a folder or zip of some or of OMOP's",
        )
    groups = (
        (learn, "reading", _READING),
        (look, "reading", _READING),
        (explain, "reading", {name: _READING[name] for name in _READING if name not in _KNOWN}),
        (learn, "learning", _LEARNING),
        (forecast, "forecasting", _FORECASTING),
        (forecast, "reading", {name: _READING[name] for name in _READING if name not in _KNOWN}),
    )
    for reader, title, flags in groups:
        group = reader.add_argument_group(title)
        for name, settings in flags.items():
            if "nargs" in settings:  # a repeated flag adds to its list
                settings = settings | {"action": "extend"}
            group.add_argument(f"--{name.replace('_', '-')}", **settings)

    simulate = command("simulate", "Sample trajectories from a saved model.")
    simulate.add_argument("model", metavar="MODEL", help="a JSON model")
    simulate.add_argument("--duration", type=float, default=10.0, help="of each (default: 10)")
    simulate.add_argument("--n-trajectories", type=int, default=1, help="default: 1")
    simulate.add_argument("--output", "-o", metavar="FILE", help="default: CSV on standard output")
    simulate.add_argument("--layout", choices=LAYOUTS, help="of the output file (default: wide)")
    return parser


def reading_arguments(options: dict[str, Any]) -> dict[str, Any]:
    reading = _given(options, _READING)
    needed = [*options.get("adjust_for", ()), *_sampling_columns(options)]
    if needed and reading.keys() & {"covariates", "variables"}:
        kept = [*reading.get("covariates", ()), *needed]
        reading["covariates"] = list(dict.fromkeys(kept))
    for role in reading.keys() & {"time", "start", "stop", "trajectory", "duration"}:
        date, _, clock = reading[role].partition("+")
        reading[role] = _column_or_none(reading[role]) and (
            [date, clock] if date and clock and role in TIME_ROLES else reading[role]
        )
    for name in reading.keys() & {"study_start", "study_end"}:
        reading[name] = (
            _number_or_text(reading[name]) if "time_format" not in reading else reading[name]
        )
    if "grace" in reading:
        reading["grace"] = _number_or_text(reading["grace"])
    for name in reading.keys() & {"first_states", "follow_up_columns", "groups"}:
        first, *others = words = reading[name]
        if "=" not in first and not others:
            reading[name] = int(first) if first.isdigit() else first
        elif all("=" in word for word in words):
            reading[name] = {
                key: _column_or_none(x) if name == "follow_up_columns" else x
                for key, _, x in (w.partition("=") for w in words)
            }
        else:
            raise ValueError(
                f"--{name.replace('_', '-')} takes one word, or several like KEY=VALUE."
            )
    if "status" in reading:
        pairs = [word.partition("=") for word in reading["status"]]
        is_single = len(pairs) == 1 and not pairs[0][1]
        reading["status"] = (
            pairs[0][0] if is_single else {name: header or name for name, _, header in pairs}
        )
    if "bounds" in reading:
        named = (word.rpartition("=") for word in reading["bounds"])
        reading["bounds"] = {name or "event": pair.split(",") for name, _, pair in named}
    return reading


def learning_arguments(options: dict[str, Any], data: pd.DataFrame) -> dict[str, Any]:
    arguments = _given(options, _LEARNING)
    kept = [name for name in options.get("covariates", ()) if name in data] + marked(
        data, AT_VISITS
    )
    kept = [name for name in kept if name not in _sampling_columns(options)]
    measured = [name for name in kept if is_measurement(data[name])]
    if (weights := options.get("weights", "")).endswith("=count"):
        arguments["weights"] = {weights.removesuffix("=count"): "count"}
    arguments["covariates"] = [*arguments.pop("adjust_for", ()), *measured]
    if blanks := arguments.pop("keep_blanks", ()):
        complete = dict.fromkeys(arguments["covariates"], "error")
        arguments["covariates"] = complete | dict.fromkeys(blanks, "keep")
    if "adjust" in arguments:
        words = [word for listed in arguments["adjust"] for word in listed.split(",")]
        arguments["adjust"] = (_SWITCHES | {"all": "all"}).get(",".join(words).lower(), words)
    if "period" in arguments:
        arguments["period"] = list(map(_number_or_text, arguments["period"]))
    if "terminal_states" in arguments:
        words = arguments["terminal_states"]
        is_switch = len(words) == 1 and words[0].lower() in _SWITCHES
        arguments["terminal_states"] = (
            _SWITCHES[words[0].lower()] if is_switch else read_states(words, data)
        )
    for name, read in _STATE_FLAGS.items():
        if name in arguments:
            arguments[name] = read(arguments[name], data)
    if "misclassification" in arguments:
        censored = arguments.get("censored_states", {})
        arguments["misclassification"] = read_errors(options["misclassification"], data, censored)
    return arguments


def forecasting_arguments(options: dict[str, Any], states: dict[Any, list[Any]]) -> dict[str, Any]:
    arguments, do = _given(options, _FORECASTING), dict[Any, Any]()
    arguments["horizons"] = list(map(_number_or_text, arguments["horizons"]))
    if "at" in arguments:
        arguments["at"] = _number_or_text(arguments["at"])
    names = {str(name): name for name in states}
    if "variables" in arguments:
        arguments["variables"] = [names.get(word, word) for word in arguments["variables"]]
    for word in arguments.get("do", ()):
        assignment, _, time = word.rpartition("@") if "@" in word else (word, "", "0")
        text, is_assigned, state = assignment.partition("=")
        if not is_assigned:
            raise ValueError(f"--do {word} has no state. Write NAME=STATE, or NAME=STATE@TIME.")
        name = names.get(text, text)
        spelt = {spelling(label): label for label in states.get(name, ())}
        value = state if spelt else _number_or_text(state)  # of a covariate
        do.setdefault(_number_or_text(time), {})[name] = spelt.get(spelling(state), value)
    return arguments | {"do": do}


def effect_questions(options: dict[str, Any], data: pd.DataFrame) -> list[tuple[Any, Any, Any]]:
    """The cause, the outcome and the horizons of each."""
    if "horizons" in options and "effect" not in options:
        raise ValueError("--horizons are for the risks of an effect. Pass --effect as well.")
    horizons = list(map(_number_or_text, options.get("horizons", ()))) or None
    names, questions = {str(name): name for name in data}, []
    for cause, on in options.get("effect", ()):
        if on not in names and "=" in on:
            ((name, (state, *_)),) = read_states([on], data).items()
            outcome = {name: state}
        else:
            outcome = _known_column(on, names)
        questions.append((_known_column(cause, names), outcome, horizons))
    return questions


def _known_column(word: str, names: dict[str, Any]) -> Any:
    if word not in names:
        raise ValueError(f"--effect names {word}, which is no column. {suggestion(word, names)}")
    return names[word]


def _sampling_columns(options: dict[str, Any]) -> list[str]:
    return [options[x].removesuffix("=count") for x in ("weights", "clusters") if x in options]


def _column_or_none(word: str) -> str | bool:
    return word != "none" and word


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _given(options: dict[str, Any], names: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}
