"""The arguments of `read_trajectories`, as one record. That function documents them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pgmpy_ctbn._checks import check_count, check_mapping, check_option

MISSING = ("error", "carry", "keep")
REPEATS = ("first", "count")
BAD_ROWS = ("error", "drop")
FOLLOW_UP_ROLES = ("trajectory", "start", "stop", "death", "birth")
TIME_ROLES = ("time", "start", "stop")


@dataclass(frozen=True)
class Options:
    time: Any = None
    trajectory: Any = None
    variables: Sequence[Any] | Mapping[Any, Any] | None = None
    layout: str | None = None
    variable: Any = None
    state: Any = None
    start: Any = None
    stop: Any = None
    duration: Any = None
    from_state: Any = None
    to_state: Any = None
    first_states: Any = None
    status: Any = None
    bounds: Any = None
    follow_up: Any = None
    follow_up_columns: Mapping[str, Any] | None = None
    study_start: Any = None
    study_end: Any = None
    grace: Any = None
    covariates: Sequence[Any] | None = None
    censored: Any = None
    inclusive: bool | None = None
    repeats: str | None = None
    groups: Mapping[Any, Any] | int | None = None
    min_subjects: int | None = None
    missing: str = "error"
    bad_rows: str = "error"
    na_values: Sequence[Any] = ()
    time_unit: str | None = None
    time_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    ruled_out: frozenset[str] = frozenset()  # the roles that were given as False
    dates: Mapping[str, Any] = field(default_factory=dict)  # for roles given as [date, clock]

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Checked, and with each role a single column or None."""
        for name in given.keys() & {"variables", "covariates", "na_values"}:
            if isinstance(value := given[name], str | int | float):
                given[name] = [value]
            elif value is not None and not isinstance(value, Mapping):
                given[name] = list(value)
        roles = (*TIME_ROLES, "trajectory", "duration", "state", "from_state", "to_state")
        ruled_out, dates = frozenset(role for role in roles if given.get(role) is False), {}
        for role in (role for role in TIME_ROLES if isinstance(given.get(role), list)):
            if len(given[role]) != 2:
                raise ValueError(f"{role}= takes a column, or a list of two: a date and a clock.")
            dates[role], given[role] = given[role]
        given.update(dict.fromkeys(ruled_out))
        options = cls(**given, ruled_out=ruled_out, dates=dates)
        check_option("missing", options.missing, MISSING)
        check_option("bad_rows", options.bad_rows, BAD_ROWS)
        check_option("repeats", options.repeats, (None, *REPEATS))
        check_option("inclusive", options.inclusive, (None, True, False))
        check_option("decimal", options.decimal, (None, ".", ","))
        for role in check_mapping(
            "follow_up_columns", options.follow_up_columns, '{"stop": "exit"}'
        ):
            check_option("a key of follow_up_columns", role, FOLLOW_UP_ROLES)
        if options.follow_up_columns and options.follow_up is None:
            raise ValueError("follow_up_columns names the columns of follow_up. Pass that too.")
        if options.min_subjects is not None:
            check_count("min_subjects", options.min_subjects)
        if not isinstance(options.groups, Mapping | None):
            check_count("groups, unless it is a dict,", options.groups)
        return options

    def without(self, argument: str) -> "Options":
        unset: dict[str, Any] = {argument: None}
        return replace(self, **unset)

    def for_cells(self) -> "Options":
        """Only those that say how a file is spelt."""
        return Options(
            encoding=self.encoding, delimiter=self.delimiter, decimal=self.decimal, sheet=self.sheet
        )
