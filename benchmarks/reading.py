"""Time `read_trajectories` against `pandas.read_csv` on files of a million rows."""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from measure import best_time, print_header, print_machine, print_row

from pgmpy_ctbn import example_models, read_trajectories, write_trajectories

N_ROWS = 1_000_000


def main() -> None:
    numbers = example_models.m1(10, seed=0).simulate(40, 1000, seed=0).iloc[:N_ROWS]
    words = example_models.machine().simulate(250, 1000, seed=0).iloc[:N_ROWS]
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(words["time"], unit="h").dt.round("s")
    cases = [
        ("wide, ten 0/1 variables", numbers, "wide"),
        ("wide, four variables with named states", words, "wide"),
        ("events", words, "events"),
        ("wide, with timestamps", words.assign(time=stamps), "wide"),
    ]
    print_machine()
    print_header("File", "Rows", "`pandas.read_csv`", "`read_trajectories`", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, data, layout in cases:
            write_trajectories(data, path, layout=layout)
            dates = ["time"] if data["time"].dtype.kind == "M" else None
            theirs = best_time(partial(pd.read_csv, path, parse_dates=dates))
            ours = best_time(partial(read_trajectories, path))
            n_rows = f"{len(pd.read_csv(path)):,}"
            print_row(name, n_rows, f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.1f}")


if __name__ == "__main__":
    main()
