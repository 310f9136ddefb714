"""Join a record's dated events and its visits into one frame."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.axes import Axis, on_one_axis
from pgmpy_ctbn.data.balance import BalanceLine
from pgmpy_ctbn.data.columns import is_measurement, spelling, without_rounding
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import (
    TIME,
    TIME_ORIGIN,
    TIME_UNIT,
    TRAJECTORY,
    Trajectories,
    as_frame,
    numeric_times,
    time_order,
    variable_columns,
)
from pgmpy_ctbn.data.instants import BETWEEN, INSTANT, instant_variables
from pgmpy_ctbn.data.marks import AT_VISITS, COUNTS, mark, marked
from pgmpy_ctbn.readwrite.books import AFTER_A_GAP, Books, Claim, CountedFrame
from pgmpy_ctbn.readwrite.tables.labels import Labels, typed_labels


class _Side(NamedTuple):
    """One of the frames, sorted."""

    title: str
    table: pd.DataFrame
    rows: pd.DataFrame  # the `person`, `label` and `time` of each, and its `row` number


def join_trajectories(*dated: Trajectories, visits: Trajectories | None = None) -> pd.DataFrame:
    """Join frames by subject, on one time axis, whatever their own origins and units.

    The result knows how each column was observed, so the estimator needs no argument but
    ``covariates=``. Subjects and rows that only one side has get a warning, and are in `describe`.

    Parameters
    ----------
    *dated : trajectories
        With exact times, as states or as instants. A subject is followed while all of them follow
        it. A column that several have must agree.
    visits : trajectories, optional
        Its columns are known only at its rows, and may be blank there. In a fit, a state may change
        unseen between visits, and a covariate holds from one to the next.

    Returns
    -------
    pandas.DataFrame
        A row for each event and each visit. The columns of `visits` are blank in the other rows,
        and are listed in ``attrs["at_visits"]``.

    Examples
    --------
    >>> import pandas as pd
    >>> deaths = pd.DataFrame({"trajectory": 1, "time": [0, 9], "dead": [0, 1]})
    >>> exams = pd.DataFrame({"trajectory": 1, "time": [0, 5], "oedema": ["no", "yes"]})
    >>> join_trajectories(deaths, visits=exams)
       trajectory  time  dead oedema
    0           1   0.0     0     no
    1           1   5.0     0    yes
    2           1   9.0     1    NaN
    """
    if not dated:
        raise ValueError(
            "Pass a dated frame, which gives the follow-up. To fit visits alone, pass "
            'observations="panel" to the estimator.'
        )
    tables = {f"dated frame {number + 1}": as_frame(frame) for number, frame in enumerate(dated)}
    tables |= {} if visits is None else {"the visits": as_frame(visits)}
    (sides, axis), account = _sides(tables), Account(layout="a joined record")
    periods = _periods(sides[: len(dated)], account)
    placed = [_placed(side, periods, account, side.title == "the visits") for side in sides]
    ends = [
        periods[["period", "person", end]].rename(columns={end: TIME}) for end in ("start", "stop")
    ]
    keys = ["period", TIME, "repeat"]
    grid = pd.concat([*(x.assign(repeat=0) for x in ends), *placed])[[*keys, "person"]]
    grid = grid.drop_duplicates(keys).sort_values(keys, ignore_index=True)

    labels = periods["label"].array.take(grid["period"].to_numpy())
    columns: dict[Any, Any] = {TRAJECTORY: labels, TIME: grid[TIME]}
    at_visits, owners = [], dict[Any, str]()
    for number, (side, own) in enumerate(zip(sides, placed)):
        seen = (
            variable_columns(side.table) if number == len(dated) else marked(side.table, AT_VISITS)
        )
        for name, column in _columns(side, own, grid, seen, account).items():
            if name in columns:
                _check_agree(name, columns[name], column, columns, owners[name], side.title)
                continue
            columns[name], owners[name] = column, side.title
            at_visits += [name] if name in seen else []
    joined = pd.DataFrame(columns)
    joined.attrs = {key: value for key, value in zip((TIME_UNIT, TIME_ORIGIN), axis) if value}
    mark(joined, AT_VISITS, at_visits)
    mark(joined, COUNTS, (name for side in sides for name in marked(side.table, COUNTS)))
    for side in sides:
        if own_account := Account.of(side.table):
            account.include(own_account, (), side.title)
            account.meanings = account.meanings or own_account.meanings
    _keep_books(sides, len(dated), periods, joined, account)
    account.attach(joined)
    account.warn()
    return joined


def _keep_books(
    sides: list[_Side], n_dated: int, periods: pd.DataFrame, joined: pd.DataFrame, account: Account
) -> None:
    """The first dated frame is the source of the follow-up."""
    books, first, instants = Books(), sides[0].rows, instant_variables(joined)
    spans = first.groupby("label", sort=False, observed=True)[TIME].agg(["min", "max"])
    books.follow("", first["person"].nunique(), (spans["max"] - spans["min"]).sum())
    time_shared = (periods["stop"] - periods["start"]).sum()
    books.follow("that another frame does not follow", periods["person"].nunique(), time_shared)
    for side in sides[:n_dated]:
        owners, times = Labels(*pd.factorize(side.rows["person"])), side.rows[TIME].to_numpy()
        for name in set(variable_columns(side.table)) - set(marked(side.table, AT_VISITS)):
            claim = Claim("change", owners, times, pd.factorize(side.table[name])[0])
            if name in instants:
                fired = np.flatnonzero(side.table[name] == INSTANT)
                claim = Claim("instant", owners.take(fired), times[fired])
            books.claims.setdefault(name, claim)
    books.claims = {name: books.claims[name] for name in joined if name in books.claims}
    columns = {name: typed_labels(joined[name], ()) for name in books.claims}
    owners = Labels(*pd.factorize(joined[TRAJECTORY]))
    books.close(CountedFrame(owners, joined[TIME].to_numpy(), columns, True), account, False)


def _sides(tables: dict[str, pd.DataFrame]) -> tuple[list[_Side], Axis]:
    scales = {title: TimeScale.of(table) for title, table in tables.items()}
    for has, what in [
        (
            {title: scale.origin is not None for title, scale in scales.items()},
            "times that are dates",
        ),
        (
            {title: TRAJECTORY in table for title, table in tables.items()},
            f"a {TRAJECTORY!r} column",
        ),
    ]:
        if len(set(has.values())) > 1:
            raise ValueError(
                f"Only {' and '.join(title for title in has if has[title])} came with "
                f"{what}, so their rows cannot be matched. Read all of them in the same way."
            )
    if len({scale.unit for scale in scales.values()} - {None}) > 1 and any(
        x.unit is None for x in scales.values()
    ):
        raise ValueError(
            "The frames differ in their units of time, and one has none. Read all with time_unit=."
        )
    axes = [Axis(*map(scale.as_attrs().get, (TIME_UNIT, TIME_ORIGIN))) for scale in scales.values()]
    times, axis = on_one_axis([pd.Series(numeric_times(table)) for table in tables.values()], axes)
    # One moment must stay one, though it was converted from two axes.
    times = np.split(without_rounding(np.concatenate(times)), np.cumsum([*map(len, times)]))
    sides = []
    for (title, table), own_times in zip(tables.items(), times):
        order = time_order(table)[0]
        table = table.iloc[order]
        labels = table[TRAJECTORY].array if TRAJECTORY in table else np.zeros(len(table), np.int64)
        codes, names = pd.factorize(labels)
        people = np.array([AFTER_A_GAP.sub("", spelling(name)) for name in names], object)[codes]
        rows = {
            "person": people,
            "label": labels,
            TIME: own_times[order],
            "row": np.arange(len(table)),
        }
        sides.append(_Side(title, table, pd.DataFrame(rows)))
    return sides, axis


def _periods(dated: list[_Side], account: Account) -> pd.DataFrame:
    """In which every dated frame follows a person."""

    def overlap(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
        both = ours.merge(theirs, on="person", suffixes=("", "_other"))
        both["start"], both["stop"] = (
            both[["start", "start_other"]].max(axis=1),
            both[["stop", "stop_other"]].min(axis=1),
        )
        return both.loc[both["start"] <= both["stop"], ours.columns]

    spans = {"person": ("person", "first"), "start": (TIME, "min"), "stop": (TIME, "max")}
    each = [
        side.rows.groupby("label", sort=False, observed=True).agg(**spans).reset_index()
        for side in dated
    ]
    periods = reduce(overlap, each).reset_index(drop=True)
    if periods.empty:
        raise ValueError(
            "No subject is followed by all dated frames. Check their subjects and times."
        )
    if periods["label"].duplicated().any():
        numbers = periods.groupby("person").cumcount() + 1
        periods["label"] = periods["person"] + ("#" + numbers.astype(str)).where(numbers > 1, "")
    for side, own in zip(dated, each):
        kept = own[own["person"].isin(periods["person"])]
        spent, whole = ((x["stop"] - x["start"]).sum() for x in (periods, kept))
        if not np.isclose(spent, whole, rtol=1e-9):
            account.doubt(
                shared(
                    f"{1 - spent / whole:.1%} of the follow-up in {side.title} lies outside that "
                    "of another, and was left out. Read all of them with the same follow_up=."
                )
            )
    return periods.assign(period=periods.index)


def _placed(side: _Side, periods: pd.DataFrame, account: Account, are_visits: bool) -> pd.DataFrame:
    """The rows within the periods. Instants that share a time keep a row each."""
    rows = side.rows.merge(periods.drop(columns="label"), on="person")
    rows = rows[rows[TIME].between(rows["start"], rows["stop"])]
    if rows.empty and are_visits:
        raise ValueError(
            "No visit lies within a subject's follow-up. Check their subjects and times."
        )
    is_known = side.rows["person"].isin(periods["person"])
    if strangers := side.rows.loc[~is_known, "label"].unique().tolist():
        account.doubt(
            private(
                f"{len(strangers):,} subjects of {side.title}, such as {listing(strangers, 3)}, "
                "are not followed by every dated frame, and were left out. A frame has those "
                "without any event only if it was read with follow_up=.",
                f"{len(strangers):,} subjects are not followed in every table, and were left out.",
            )
        )
    outside = side.rows[is_known & ~side.rows["row"].isin(rows["row"])]
    if len(outside):
        label, time = outside["label"].tolist()[0], outside[TIME].iloc[0]
        account.doubt(
            private(
                f"{len(outside):,} rows of {side.title} lie outside the follow-up, and were left "
                f"out. The first is of trajectory {label!r}, at time {time:.10g}.",
                f"{len(outside):,} rows lie outside the follow-up, and were left out.",
            )
        )
    if are_visits:
        reasons = {
            "of unknown subjects": -int((~is_known).sum()),
            "outside the follow-up": -len(outside),
        }
        kept = {why: amount for why, amount in reasons.items() if amount}
        account.balance.append(BalanceLine("visits", len(side.rows), len(rows), kept))
    if are_visits and (
        unseen := periods.loc[~periods["period"].isin(rows["period"]), "label"].tolist()
    ):
        account.doubt(
            private(
                f"{len(unseen):,} subjects, such as {listing(unseen, 3)}, have no visit in their "
                "follow-up. They were kept, with blanks.",
                f"{len(unseen):,} subjects have no visit in their follow-up.",
            )
        )
    repeats = rows.groupby(["period", TIME]).cumcount() if instant_variables(side.table) else 0
    return rows.assign(repeat=repeats)


def _columns(
    side: _Side, placed: pd.DataFrame, grid: pd.DataFrame, seen: list[Any], account: Account
) -> dict[Any, pd.Series]:
    """In the rows of the grid. Of several rows at one time, the last counts."""
    instants, keys, columns = instant_variables(side.table), ["period", TIME, "repeat"], {}
    placed = placed.merge(grid[keys].reset_index(names="place"), on=keys).sort_values("row")
    latest = _latest(side.rows, grid)
    is_first = (grid["period"].diff() != 0).to_numpy()
    is_repeated = _repeated_at_the_end(side, seen, account)
    for name in variable_columns(side.table):
        column, sources = side.table[name], np.full(len(grid), -1)
        if name in instants:
            fires = np.zeros(len(grid), np.int8)
            fires[placed["place"]] = (column == INSTANT).to_numpy()[placed["row"]]
            columns[name] = pd.Series(pd.Categorical.from_codes(fires, [BETWEEN, INSTANT]))
            continue
        if name in seen:
            is_shown = column.notna().to_numpy() & ~is_repeated
            if is_measurement(column):  # one from before the entry still holds then
                sources[is_first] = _latest(side.rows[is_shown], grid[is_first])
            shown = placed[is_shown[placed["row"]]].drop_duplicates("place", keep="last")
            sources[shown["place"]] = shown["row"]
            column = column.astype(object) if column.dtype == bool else column
        taken = pd.api.extensions.take(
            column.array, sources if name in seen else latest, allow_fill=True
        )
        columns[name] = pd.Series(taken)
    return columns


def _latest(rows: pd.DataFrame, moments: pd.DataFrame) -> np.ndarray:
    """For each moment, its person's last row until then, or -1."""
    asked = (
        moments[["person", TIME]].assign(place=np.arange(len(moments))).astype({"person": object})
    )
    known = rows[["person", TIME, "row"]].astype({"person": object}).sort_values([TIME, "row"])
    found = pd.merge_asof(asked.sort_values(TIME), known, on=TIME, by="person").sort_values("place")
    return np.asarray(found["row"].fillna(-1).to_numpy(np.int64))


def _repeated_at_the_end(side: _Side, seen: list[Any], account: Account) -> np.ndarray:
    """The rows that `follow_up=` added to some visits. They are none, but repeat the last one."""
    own, codes = Account.of(side.table), pd.factorize(side.rows["label"])[0]
    if not (seen and own and "follow_up=" in own.call):
        return np.zeros(len(codes), bool)
    is_repeated = (np.diff(codes, append=-1) != 0) & (np.diff(codes, prepend=-1) == 0)
    for name in (name for name in seen if f"{name} (follow_up)" not in own.columns):
        values = pd.factorize(side.table[name])[0]
        is_ending = np.isin(values, values[np.diff(codes, append=-1) == 0], invert=True)
        is_repeated &= (values == np.roll(values, 1)) | (
            is_ending & (side.table[name].nunique() == 2)
        )
    if is_repeated.any():
        account.note(
            shared(
                f"{is_repeated.sum():,} rows of {side.title} only end follow-up, and are no visits."
            )
        )
    return is_repeated


def _check_agree(
    name: Any, ours: pd.Series, theirs: pd.Series, columns: dict[Any, Any], first: str, second: str
) -> None:
    ours, theirs = ours.astype(object), theirs.astype(object)
    differs = (ours.notna() & theirs.notna() & (ours != theirs)).to_numpy()
    if differs.any():
        row = int(differs.argmax())
        label = pd.Series(columns[TRAJECTORY]).tolist()[row]
        raise ValueError(
            f"Column {name!r} is {ours[row]!r} in {first} and {theirs[row]!r} in {second}, for "
            f"trajectory {label!r} at time {columns[TIME][row]:.10g}. Drop or rename one."
        )
