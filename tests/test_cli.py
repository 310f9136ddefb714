import io
from pathlib import Path

import networkx as nx
import pytest
from matplotlib import pyplot

from benchmarks.misfits import cohort
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, read_trajectories, write_trajectories
from pgmpy_ctbn.cli import main
from pgmpy_ctbn.cli.flags import make_parser
from pgmpy_ctbn.example_models import machine


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def test_simulate_and_learn_back(capsys):
    machine().save("true.json")
    assert run("simulate true.json --duration 300 --seed 0 -o log.csv --layout events") == 0
    assert run("learn log.csv --model fit.json --graph fit.graphml --plot fit.png") == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + 4 + 2
    assert set(ContinuousTimeBayesianNetwork.load("fit.json").edges) == set(machine().edges)
    assert set(nx.read_graphml("fit.graphml").edges) == set(machine().edges)
    assert pyplot.imread(io.BytesIO(Path("fit.png").read_bytes())).std() > 0.05

    assert run("simulate fit.json --n-trajectories 3") == 0
    Path("printed.csv").write_text(capsys.readouterr().out)
    assert read_trajectories("printed.csv")["trajectory"].nunique() == 3


def test_names_that_the_terminal_cannot_show(monkeypatch):
    write_trajectories(machine().simulate(100, seed=0).rename(columns={"heat": "θ"}), "log.csv")
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert run("learn log.csv --solver newton") == 0
    terminal.seek(0)
    assert "\\u03b8" in terminal.read()


@pytest.mark.parametrize("command", ["--help", "learn --help", "simulate --help"])
def test_help(command, capsys):
    assert run(command) == 0
    assert capsys.readouterr().out.startswith("usage: pgmpy-ctbn")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("learn absent.csv", "absent.csv"),
        ("learn log.csv --time when", "no such column"),
        ("learn log.csv --solver quick", "invalid choice"),
        ("learn log.csv --alpha -1", "alpha must be"),
        ("learn log.csv --graph log.csv", "would overwrite"),
        ("learn *.csv --graph log.csv", "would overwrite"),
        ("learn log.csv --graph g.doc", "unknown extension"),
        ("learn log.csv --model nowhere/m.json", "does not exist"),
        ("simulate log.csv", "not JSON"),
    ],
)
def test_an_error_is_one_line(command, message, capsys):
    Path("log.csv").write_text("time,x\n0,a\n1,b\n")
    assert run(command) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("pgmpy-ctbn: error: ")
    assert message in line


def test_adjustment_and_terminal_states(capsys):
    data = cohort(0, n_subjects=500, n_nodes=3)[1]
    data = data[data.groupby("trajectory")["X3"].cumsum() <= 1].assign(site=lambda x: x["age"] > 50)
    data.to_csv("cohort.csv", index=False)
    flags = (
        "--covariates age --adjust-for site --adjust time,cycle --period 2 --terminal-states X3=1"
    )
    assert main(["learn", "cohort.csv", *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert "Adjusted for age ('X1', 'X2', 'X3'), site" in printed
    assert "Nothing happens after X3 = 1" in printed
    flags = "--variables X1 X3 --adjust none --terminal-states none"
    assert main(["learn", "cohort.csv", *flags.split()]) == 0
    assert "see " not in capsys.readouterr().out


def test_describe_and_the_two_lines_of_learn(capsys):
    Path("f.csv").write_text("id,time,cause\n1,5,2\n2,9,1\n3,2,2\n")
    assert run("describe f.csv --censored 1") == 0
    assert "3 subjects, 2 changes and a follow-up of 16" in capsys.readouterr().out
    assert run("learn f.csv --censored 1") == 0
    assert capsys.readouterr().err.splitlines()[1:] == ["Variables: 'cause'."]


@pytest.mark.parametrize(
    "flag",
    ["variables", "covariates", "na_values", "adjust", "adjust_for", "period", "terminal_states"],
)
def test_a_repeated_flag_adds_to_its_list(flag):
    word = f"--{flag.replace('_', '-')}"
    options = make_parser().parse_args(["learn", "log.csv", word, "a", "b", word, "c"])
    assert getattr(options, flag) == ["a", "b", "c"]
