"""A forecaster as plain values, for JSON and for pickles. docs/model-format.md describes them."""

import json
from collections.abc import Callable
from dataclasses import fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.account import NAMING_ARGUMENTS, STATE_ARGUMENTS
from pgmpy_ctbn.data.blanks import indicators
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.sampling import Sampling
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.forecasting.engine import Engine
from pgmpy_ctbn.forecasting.histories import CovariateRange, Coverage
from pgmpy_ctbn.forecasting.saved_movement import pack_movement, unpack_movement
from pgmpy_ctbn.forecasting.saved_rates import RateReader, pack_cause, pack_rate
from pgmpy_ctbn.forecasting.saved_values import check_keys, flag, instance, number
from pgmpy_ctbn.forecasting.sharing import without_rare_groups
from pgmpy_ctbn.forecasting.summed.engine import SumEngine
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.readwrite.models import own_json
from pgmpy_ctbn.readwrite.models.json_labels import decode, encode
from pgmpy_ctbn.readwrite.models.records import damaged
from pgmpy_ctbn.readwrite.tables.files import (
    FilePath,
    check_nesting,
    parse_json,
    read_bytes,
    write_bytes,
)

FORMAT = "pgmpy-ctbn-forecaster"
VERSION = 2  # 1 has no `reading`, and its summed rates have even `clocks` in place of terms

_PLAIN = "reading", "movement"  # of the coverage; its other fields are labels
_OPTIONAL: dict[str, Any] = {
    "at_visits": (),
    "counts": (),
    "movement": None,
    "sampling": (),
    "rare_groups": {},
}  # likewise

Label = Callable[[Any], Any]  # to or from the saved form of a label


class Contents(NamedTuple):
    """The arguments of a `Forecaster`."""

    model: ContinuousTimeBayesianNetwork
    rates: list[Any]
    coverage: Coverage
    neighbours: Any
    causes: list[HiddenCause]


def write_forecaster(engine: Engine, path: FilePath) -> None:
    model = own_json.to_document(engine.model._to_record())
    document = {"format": FORMAT, "version": VERSION, "model": model}
    document |= _pack(engine, *without_rare_groups(engine.coverage, engine.rates), encode)
    check_nesting(text := json.dumps(document, allow_nan=False))
    write_bytes(path, f"{text}\n".encode())


def read_forecaster(path: FilePath) -> Contents:
    document = parse_json(read_bytes(path))
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(
            "The JSON is not a forecaster. Pass a file that Forecaster.save wrote. For a model, "
            "use ContinuousTimeBayesianNetwork.load."
        )
    version = document.pop("version", None)
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"The forecaster has format version {version}, which is newer than this release reads "
            f"(up to {VERSION}). Upgrade pgmpy-ctbn."
        )
    with damaged("forecaster file"):
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        packed_model = instance(document.pop("model"), dict, "model")
    record = own_json.from_document(packed_model)
    with damaged("forecaster file"):
        model = ContinuousTimeBayesianNetwork._from_record(record)
        return _unpack(document if version == VERSION else _from_version_1(document), model, decode)


def to_state(engine: Engine) -> dict[str, Any]:
    """For a pickle, which can hold any label, and holds the links."""
    packed = _pack(engine, engine.coverage, engine.rates, lambda label: label)
    return {
        "version": VERSION,
        "model": engine.model,
        "neighbours": engine.neighbours,
        "packed": packed,
    }


def from_state(state: dict[str, Any]) -> Contents:
    contents = _unpack(state["packed"], state["model"], lambda label: label)
    return contents._replace(neighbours=state["neighbours"])


def _even_clock(clock: dict[str, Any], n_normals: int) -> dict[str, Any]:
    """A clock of a summed rate of version 1, as a term. It has no uncertainty."""
    check_keys(clock, ["span", "is_cyclic", "ratios"])
    term: dict[str, Any] = {"kind": "drift", "name": "time"}
    if flag(clock["is_cyclic"], "is_cyclic"):
        term = {"kind": "cycle", "name": "cycle", "origin": 0.0}
    (low, high), ratios = clock["span"], clock["ratios"]
    term["bands"] = np.linspace(low, high, len(ratios) + 1).tolist()
    with np.errstate(all="ignore"):  # what is not finite is refused later
        values = np.log(ratios).tolist()
    return {"part": term, "values": values, "spread": [[0.0] * n_normals] * len(values)}


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Its first files lack the keys for instants and for hidden causes."""
    document["coverage"] = {"instants": encode(()), "reading": None} | document["coverage"]
    if "transitions" in document:
        document.setdefault("hidden", [])
    for rate in document.get("transitions", ()):
        rate.setdefault("hidden", [])
    for rate in document.get("summed", ()):
        clocks = instance(rate.pop("clocks"), list, "clocks")
        rate["parts"] = [_even_clock(clock, len(rate["values"])) for clock in clocks]
        for window in rate["windows"]:
            window["multiplies"] = window.pop("lowers")
    return document


def _pack(engine: Engine, coverage: Coverage, rates: list[Any], label: Label) -> dict[str, Any]:
    covariates = {name: tuple(known) for name, known in coverage.covariates.items()}
    covered = {field.name: getattr(coverage, field.name) for field in fields(coverage)}
    covered |= {"scale": tuple(coverage.scale), "covariates": covariates}
    covered["movement"] = coverage.movement and pack_movement(coverage.movement, label)
    covered["sampling"] = tuple(coverage.sampling) if coverage.sampling.columns else ()
    packed = {
        "coverage": {
            name: value if name in _PLAIN else label(value)
            for name, value in covered.items()
            if value or name not in _OPTIONAL
        }
    }
    rates = [pack_rate(rate, label) for rate in rates]
    if isinstance(engine, SumEngine):
        return packed | {"summed": rates}
    return packed | {"transitions": rates, "hidden": list(map(pack_cause, engine.causes))}


def _unpack(packed: dict[str, Any], model: ContinuousTimeBayesianNetwork, label: Label) -> Contents:
    """Every key, index and shape is checked, as the compiled loops trust them."""
    is_summed = "summed" in packed
    check_keys(
        packed, ["coverage", "summed"] if is_summed else ["coverage", "transitions", "hidden"]
    )
    coverage = _unpack_coverage(packed["coverage"], model, label)
    reader = RateReader(model, coverage, label)
    if is_summed:
        if coverage.is_record:
            raise ValueError("its summed rates have counts or visits")
        sums = list(map(reader.sum_rate, instance(packed["summed"], list, "summed")))
        if len({rate.jump for rate in sums}) < len(sums):
            raise ValueError("a transition has two rates")
        return Contents(model, sums, coverage, None, [])
    causes = list(map(reader.cause, instance(packed["hidden"], list, "hidden")))
    rates = [
        reader.product_rate(x, causes) for x in instance(packed["transitions"], list, "transitions")
    ]
    if not set(coverage.instants) <= set(coverage.counts) or (rates and rates[0].is_joint):
        raise ValueError("its transitions are not of its kind")
    if any(rate.is_joint and rate.n_normals != last.n_normals for last, rate in pairwise(rates)):
        raise ValueError("joint transitions differ in their number of normals")
    possible = enumerate(Process(model.get_cims()).possible)
    needed = [(node, *jump) for node, jumps in possible for jump in np.argwhere(jumps).tolist()]
    counts = [node for node, cim in enumerate(model.get_cims()) if cim.variable in coverage.counts]
    needed = [
        (node, source, target) for node, source, target in needed if not (source and node in counts)
    ]
    if sorted(rate.jump for rate in rates) != needed:
        raise ValueError("its transitions are not those of its model")
    return Contents(model, rates, coverage, None, causes)


def _unpack_coverage(
    packed: dict[str, Any], model: ContinuousTimeBayesianNetwork, label: Label
) -> Coverage:
    check_keys(_OPTIONAL | instance(packed, dict, "coverage"), [x.name for x in fields(Coverage)])
    given = _OPTIONAL | {name: x if name in _PLAIN else label(x) for name, x in packed.items()}
    at_visits, counts = (instance(given[name], tuple, name) for name in ("at_visits", "counts"))
    variables, instants = (instance(given[name], tuple, name) for name in ("variables", "instants"))
    if len(variables) != len(model) or set(variables) != set(model):
        raise ValueError("its variables are not those of its model")
    if any(model.states[name] != [0, 1] for name in instants if name not in counts):
        raise ValueError("an instant has states")
    for name in counts:
        if model.states[name] != list(range(max(len(model.states[name]), 2))) or name in at_visits:
            raise ValueError(f"{name!r} is no count")
    unit, origin = instance(given["scale"], tuple, "scale")
    scale = TimeScale(unit and number(unit, "the unit", least=0), _optional(origin, "the origin"))
    covariates = {
        name: _covariate_range(name, *known)
        for name, known in instance(given["covariates"], dict, "covariates").items()
    }
    fills = instance(given["blank_fills"], dict, "blank_fills")
    if not {*fills, *indicators(fills).values()} <= set(covariates) or set(covariates) & set(
        variables
    ):
        raise ValueError("its covariates are not those of its blank_fills, or are variables")
    for name, fill in fills.items():
        if not isinstance(fill, str | pd.Timestamp):
            number(fill, f"the fill of {name!r}")
    if not set(at_visits) <= {*variables, *covariates}:
        raise ValueError("its columns at_visits are no variables or covariates")
    movement, cards = given["movement"], [cim.variable_card for cim in model.get_cims()]
    first_time = number(given["first_time"], "first_time")
    return Coverage(
        variables=variables,
        scale=scale,
        first_time=first_time,
        last_time=number(given["last_time"], "last_time", least=first_time),
        longest=number(given["longest"], "longest", least=0),
        is_staggered=flag(given["is_staggered"], "is_staggered"),
        covariates=covariates,
        blank_fills=fills,
        instants=instants,
        reading=_checked_reading(given["reading"]),
        at_visits=at_visits,
        counts=counts,
        rare_groups=instance(given["rare_groups"], dict, "rare_groups"),
        sampling=_checked_sampling(*instance(given["sampling"], tuple, "sampling")),
        movement=None if movement is None else unpack_movement(movement, covariates, cards, label),
    )


def _covariate_range(name: Any, groups: Any, low: Any, high: Any, origin: Any) -> CovariateRange:
    what = f"the range of {name!r}"
    if groups is not None and not 0 < len(set(instance(groups, tuple, what))) == len(groups):
        raise ValueError(f"the groups of {name!r} repeat")
    return CovariateRange(
        groups, number(low, what), number(high, what, least=low), _optional(origin, what)
    )


def _checked_sampling(
    weights: Any = None, clusters: Any = None, are_counts: Any = False
) -> Sampling:
    return Sampling.of(weights, clusters)._replace(
        are_counts=flag(are_counts, "its kind of weights")
    )


def _optional(value: Any, what: str) -> float | None:
    return None if value is None else number(value, what)


def _checked_reading(reading: Any) -> dict[str, Any] | None:
    if reading is None:
        return None
    for name, value in instance(reading, dict, "reading").items():
        if name not in (*NAMING_ARGUMENTS, *STATE_ARGUMENTS) or decode(value) is None:
            raise ValueError(f"its reading has {name!r} as {value!r}")
    return dict(reading)
