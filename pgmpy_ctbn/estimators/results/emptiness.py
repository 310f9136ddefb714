"""Why a graph has no edges: too few jumps to show any, or enough of them and no effect."""

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.instants import INSTANT, instant_variables

# An even split of n jumps gives a log ratio the error 2 / √n, and an edge needs about 3.5 of those.
_NEEDED = 7.0
_USEFUL_RATIO = 2.0  # data that would miss a doubling has too few jumps


def why_no_edges(frame: CodedFrame, data: pd.DataFrame) -> str:
    instants, counts = instant_variables(data), {}
    for node, name in enumerate(frame.space.variables):
        earlier, later = frame.successive_sightings(node)
        n_jumps = np.count_nonzero(frame.codes[node][earlier] != frame.codes[node][later])
        counts[name] = int((data[name] == INSTANT).sum()) if name in instants else n_jumps
    if not (counts := {name: count for name, count in counts.items() if count}):
        return "There are no edges, as nothing ever jumps."
    few = [name for name in counts if np.exp(_NEEDED / counts[name] ** 0.5) > _USEFUL_RATIO]
    if len(few) == len(counts):
        most = max(counts.values())
        return (
            f"There are too few jumps to say much: at most {most:,} of a variable, so a ratio "
            f"under about {min(np.exp(_NEEDED / most**0.5), 100):.2g} would not show."
        )
    fewest = min(count for name, count in counts.items() if name not in few)
    rest = f" Only {listing(few)} had too few." if few else ""
    return (
        "There are enough jumps, and no effect: a ratio above about "
        f"{np.exp(_NEEDED / fewest**0.5):.2g} from a common state would have shown.{rest}"
    )
