"""What a header suggests. It is only a hint: the layouts test each role on the data."""

import re
import unicodedata
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.identifiers import IDENTIFIER_NAME

_TIME = "time|timestamp|datetime|date|days?|hours?|minutes?|seconds?|weeks?|months?|years?"
# As `header_key` spells them. The first six are also arguments of the reader.
ROLES = {
    "time": rf"t|(?:event|visit)?(?:{_TIME})|time(?:in)?(?:[smhd]|ms|min|{_TIME})|clock",
    "trajectory": IDENTIFIER_NAME.pattern,
    "variable": "variable|var|node|event|diagnosis|condition",
    "state": "state|newstate|tostate|value|newvalue",
    "start": rf"t?(?:start|begin|entry)(?:{_TIME}|dt)?",
    "stop": "t?(?:stop|end|exit|fu(?=time|date)|last(?=dt)|(?:endof|last)?followup(?:end)?)"
    f"(?:{_TIME}|dt)?",
}
_HINTS = {
    "from_state": "from(?:state)?|statefrom|origin",
    "to_state": "to(?:state)?|stateto|destination",
    "before": ".*(?:from|origin|source|old|prev|prior|before|current|left).*",
    "after": "to.*|.*to|.*(?:dest|target|new|next|after|entered).*",
    "date": "(?:event|visit|log)?(?:date|day)|datum",
    "hour": "hours?|clock|timeofday",
    "duration": rf"(?:duration|dur|length)(?:in)?(?:[smhd]|ms|min|mins|secs?|{_TIME})?",
    "entry": ".*(?:start|begin|entry|enrol|enter|admit|admission|index|intime|first|regist).*",
    "death": "(?:dateof|dayof|timeof)?(?:death|died|dead|deceased)"
    "(?:date|day|dt|time|datetime|on|at)?|dod",
    "birth": "(?:dateof)?birth(?:date|day|dt|datetime)?|dob|born",
    "sensor": "(?:sensor|tag|signal|channel|parameter|metric|point|item|entity)(?:id|name)?",
    "activity": "activity|conceptname|task",
    "code": ".*(?:id|no|nr|num|number|code|key|ref)|obs|pat|subj|eid",
    "outcome": ".*(?:status|stat|event|death|died|dead|outcome|cause|endpt|endpoint)"
    "|fail(?:ed|ure)?|delta|e|observed|churn(?:ed)?",
    "censoring": "(?:is|right)?cens|.*(?:censor|cnsr)(?:ed|ing|ship|fl|flag|ind|status)?",
    "baseline": "sex|gender|male|female|wom[ae]n|arm|group|rx|trt|treat.*|control|case|smok.*",
    "age": "(?:.*(?<![a-z])|entry|baseline)?age.*|.*birth.*|dob|born.*|.*duration.*|.*length.*",
}
_UNITS = {
    "ms": "ms|milliseconds",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "D": "d|days?",
}


def header_key(name: Any) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def unit_in(header: Any) -> pd.Timedelta | None:
    """The unit of time in which a header ends, as in "duration (min)"."""
    word = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).strip(")] "))[-1]
    return next(
        (pd.Timedelta(1, u) for u, name in _UNITS.items() if re.fullmatch(name, word.lower())), None
    )


def suggests(header: Any, role: str) -> bool:
    return bool(re.fullmatch(ROLES.get(role) or _HINTS[role], header_key(header)))
