"""Rates, their terms and hidden causes as plain values. A term is saved as its fields."""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.saved_values import (
    check_keys,
    finite_array,
    flag,
    instance,
    number,
    position,
)
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.background import Background, BackgroundColumns, HeldState
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.rates.hidden.level import Level
from pgmpy_ctbn.rates.hidden.switch import Switch
from pgmpy_ctbn.rates.priors import no_shapes
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.summed import SumRate, Window
from pgmpy_ctbn.rates.terms.course import Course
from pgmpy_ctbn.rates.terms.covariate import Groups, Interpolated
from pgmpy_ctbn.rates.terms.drift import SINCE_ENTRY, TIME_AXIS, Drift
from pgmpy_ctbn.rates.terms.term import TERM_TYPES, ClockTerm, Curve, Term

_OF_EVERY_RATE = ["jump", "parts", "subject_shape"]
_LARGEST_LOG_RATIO = 200.0  # far beyond any fit's, and a product of three is still finite


def pack_rate(rate: ProductRate | SumRate, label: Callable[[Any], Any]) -> dict[str, Any]:
    packed = {
        "jump": list(map(int, rate.jump)),
        "parts": [
            {"part": _pack_term(term, label), **_pack_curve(x)} for term, x in rate.by_term.items()
        ],
        "subject_shape": None if rate.subject_shape == np.inf else float(rate.subject_shape),
    }
    if isinstance(rate, SumRate):
        windows = [window._asdict() | {"length": label(window.length)} for window in rate.windows]
        packed |= {"burst": rate.burst} if rate.burst != 1 else {}
        return packed | {"windows": windows, **_pack_curve(rate.coefficients)}
    if rate.background:
        (conditions, window), curve = rate.background
        columns = {"conditions": list(map(list, conditions)), "window": float(window)}
        packed["background"] = {"columns": columns, **_pack_curve(curve)}
    return packed | {
        "parents": [
            {"of": list(map(int, some)), **_pack_curve(x)} for some, x in rate.by_parents.items()
        ],
        "hidden": [{"of": cause, **_pack_curve(curve)} for cause, curve in rate.by_cause],
        "is_joint": rate.is_joint,
    }


def pack_cause(cause: HiddenCause) -> dict[str, Any]:
    return {"kind": cause.kind} | {key: np.array(x).tolist() for key, x in vars(cause).items()}


class RateReader:
    """It checks each rate against the model and the coverage."""

    def __init__(
        self, model: ContinuousTimeBayesianNetwork, coverage: Coverage, label: Callable[[Any], Any]
    ) -> None:
        self._cims, self._coverage, self._label = model.get_cims(), coverage, label
        self._cards = [cim.variable_card for cim in self._cims]
        self._columns: BackgroundColumns | None = None  # of the backgrounds, which all share them

    def cause(self, packed: dict[str, Any]) -> HiddenCause:
        if packed["kind"] == Level.kind:
            check_keys(packed, ["kind", "entry_effects", "usual_effect"])
            effects = finite_array(packed["entry_effects"], (sum(self._cards),), "entry_effects")
            return Level(effects, number(packed["usual_effect"], "usual_effect"))
        check_keys(packed, ["kind", "rates"])
        rates = finite_array(packed["rates"], (2,), "a switch's rates")
        if packed["kind"] != Switch.kind or rates.min() <= 0:
            raise ValueError("a hidden cause is unsound")
        return Switch(rates)

    def product_rate(self, packed: dict[str, Any], causes: list[HiddenCause]) -> ProductRate:
        optional = [key for key in ["background"] if key in instance(packed, dict, "a transition")]
        check_keys(packed, [*_OF_EVERY_RATE, "parents", "hidden", "is_joint", *optional])
        n_normals = len(packed["parents"][0]["spread"][0])
        shared, by_parents, by_cause = self._shared(packed, n_normals), {}, []
        for entry in packed["parents"]:
            family = tuple(
                self._parent(shared["node"], x) for x in instance(entry["of"], list, "of")
            )
            size = math.prod(self._cards[parent] for parent in family)
            by_parents[family] = _unpack_curve(entry, "of", size, n_normals)
        for entry in instance(packed["hidden"], list, "hidden"):
            cause = position(entry["of"], len(causes), "hidden cause")
            by_cause.append(
                (cause, _unpack_curve(entry, "of", len(causes[cause].values), n_normals))
            )
        is_joint = flag(packed["is_joint"], "is_joint")
        return ProductRate(
            **shared,
            by_parents=by_parents,
            by_cause=tuple(by_cause),
            is_joint=is_joint,
            background=self._background(packed["background"], n_normals) if optional else None,
        )

    def sum_rate(self, packed: dict[str, Any]) -> SumRate:
        packed = {"burst": 1.0} | packed
        check_keys(packed, [*_OF_EVERY_RATE, "windows", "burst", *Curve._fields])
        windows = tuple(map(self._window, instance(packed["windows"], list, "windows")))
        n_normals = len(packed["spread"][0])
        curve = _curve_of(packed, 1 + len(windows), n_normals)
        shared = self._shared(packed, n_normals)
        # A weight is not negative, and a window that ends can only lower: the sampler relies on it.
        signs = [0 if x.is_lasting_ratio else -1 if x.multiplies else 1 for x in windows]
        has_signs = (np.array([1, *signs]) * curve.values >= 0).all()
        _check_log_ratios(curve.values[1:][[window.multiplies for window in windows]])
        if not (has_signs and all(term.is_external for term in shared["by_term"])):
            raise ValueError(f"the summed rate of {packed['jump']} is unsound")
        return SumRate(
            **shared,
            windows=windows,
            coefficients=curve,
            burst=number(packed["burst"], "burst", least=1),
        )

    def _shared(self, packed: dict[str, Any], n_normals: int) -> dict[str, Any]:
        """The fields of a `Rate`."""
        node, source, target = packed["jump"]
        card = self._cards[position(node, len(self._cards), "variable")]
        if position(source, card, "state") == position(target, card, "state"):
            raise ValueError(f"{packed['jump']} is no transition")
        by_term = {}
        for entry in instance(packed["parts"], list, "parts"):
            term = self._term(node, entry["part"], len(entry["values"]))
            by_term[term] = _unpack_curve(entry, "part", term.n_levels, n_normals)
        shape = packed["subject_shape"]
        shape = np.inf if shape is None else number(shape, "the subjects' shape", least=1e-300)
        return {
            "node": node,
            "source": source,
            "target": target,
            "by_term": by_term,
            "subject_shape": shape,
        }

    def _background(self, packed: dict[str, Any], n_normals: int) -> Background:
        """Its spread may use only the first few normals."""
        check_keys(packed["columns"], BackgroundColumns._fields)
        conditions = []
        for variable, state, is_onset in instance(
            packed["columns"]["conditions"], list, "conditions"
        ):
            card = self._cards[position(variable, len(self._cards), "variable")]
            position(state, card, "state")
            conditions.append(HeldState(variable, state, flag(is_onset, "is_onset")))
        columns = BackgroundColumns(
            tuple(conditions), number(packed["columns"]["window"], "window", least=0)
        )
        self._columns = self._columns or columns
        if columns != self._columns or len({x[:2] for x in conditions}) != max(len(conditions), 1):
            raise ValueError("its backgrounds differ in their conditions, or repeat one")
        n_used = min(len(packed["spread"][0]), n_normals)
        return Background(self._columns, _unpack_curve(packed, "columns", columns.size, n_used))

    def _parent(self, node: int, parent: Any) -> int:
        name = self._cims[position(parent, len(self._cims), "variable")].variable
        is_own_count = parent == node and name in self._coverage.counts
        if name not in self._cims[node].evidence and not is_own_count:
            raise ValueError(f"{name!r} is no parent of {self._cims[node].variable!r}")
        return int(parent)

    def _window(self, packed: dict[str, Any]) -> Window:
        check_keys(packed, Window._fields)
        variable = position(packed["variable"], len(self._cards), "variable")
        length = self._label(packed["length"])
        window = Window(
            variable,
            position(packed["state"], self._cards[variable], "state"),
            length if length == np.inf else number(length, "a window's length", least=1e-300),
            flag(packed["is_near"], "is_near"),
            flag(packed["multiplies"], "multiplies"),
        )
        if window.multiplies and window.is_near:
            raise ValueError("a window on the neighbours multiplies")
        return window

    def _term(self, node: int, packed: dict[str, Any], n_values: int) -> Term:
        types = {
            found.saved_as or found.kind: found for found in TERM_TYPES if _can_be_saved(found)
        }
        if packed["kind"] not in types:
            raise ValueError(f"it has a term of the unknown kind {packed['kind']!r}")
        kind, given = types[packed["kind"]], dict[str, Any]()
        annotations = {field.name: field.type for field in fields(kind) if field.name != "prior"}
        check_keys(packed, ["kind", *annotations])
        for name, annotation in annotations.items():
            if annotation is Bands and issubclass(kind, ClockTerm):
                given[name] = Bands(_rising(packed[name], n_values + 1, name), kind.is_cyclic)
            elif annotation is np.ndarray:
                given[name] = finite_array(packed[name], np.shape(packed[name]), name)
            else:
                given[name] = (
                    number(packed[name], name) if annotation is float else self._label(packed[name])
                )
        term = kind(prior=no_shapes(n_values), **given)
        self._check_term(node, term)
        return term

    def _check_term(self, node: int, term: Term) -> None:
        """That the data has what it reads."""
        is_sound = isinstance(term.name, str)
        if isinstance(term, Course):
            parent, state = instance(term.name, tuple, "a course's name")
            is_sound = position(state, self._cards[self._parent(node, parent)], "state") == state
        elif isinstance(term, Groups):
            is_sound = term.groups == self._coverage.covariates[term.name].groups
            is_sound &= len(term.groups) == term.n_levels
        elif isinstance(term, Interpolated):
            _rising(term.knots, term.n_levels, "knots")
            is_sound = self._coverage.covariates[term.name].groups is None
        elif isinstance(term, Drift):
            is_sound = term.name in (TIME_AXIS, SINCE_ENTRY)
        elif isinstance(term, ClockTerm) and term.is_cyclic:
            is_sound &= term.bands.edges[0] == 0
        if not is_sound:
            raise ValueError(f"the term {term.name!r} does not fit its data")


def _can_be_saved(kind: type[Term]) -> bool:
    """The others only serve a fit."""
    return kind.is_external or kind.follows_jumps


def _pack_term(term: Term, label: Callable[[Any], Any]) -> dict[str, Any]:
    packed = {"kind": term.saved_as or term.kind}
    for name in (field.name for field in fields(term) if field.name != "prior"):
        value = getattr(term, name)
        value = value.edges if isinstance(value, Bands) else value
        packed[name] = value.tolist() if isinstance(value, np.ndarray) else label(value)
    return packed


def _pack_curve(curve: Curve) -> dict[str, Any]:
    return {"values": curve.values.tolist(), "spread": curve.spread.tolist()}


def _unpack_curve(packed: dict[str, Any], other_key: str, n_levels: int, n_normals: int) -> Curve:
    check_keys(packed, [other_key, *Curve._fields])
    curve = _curve_of(packed, n_levels, n_normals)
    _check_log_ratios(curve.values)
    return curve


def _check_log_ratios(values: np.ndarray) -> None:
    if (values > _LARGEST_LOG_RATIO).any():
        raise ValueError(f"a curve has the log ratio {values.max():g}")


def _curve_of(packed: dict[str, Any], n_levels: int, n_normals: int) -> Curve:
    values = finite_array(packed["values"], (n_levels,), "a curve's values")
    return Curve(values, finite_array(packed["spread"], (n_levels, n_normals), "a curve's spreads"))


def _rising(values: Any, size: int, name: str) -> np.ndarray:
    array = finite_array(values, (size,), f"the {name} of a term")
    if size < 2 or (np.diff(array) <= 0).any():
        raise ValueError(f"the {name} of a term do not rise")
    return array
