"""Frames of other libraries, and what pandas keeps outside its plain columns."""

from typing import Any

import pandas as pd

from pgmpy_ctbn._checks import import_extra


def is_frame(data: Any) -> bool:
    is_polars = type(data).__module__.startswith("polars") and hasattr(data, "lazy")
    is_arrow = hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series)
    return isinstance(data, pd.DataFrame) or is_polars or is_arrow


def to_pandas(data: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow frame with numpy's types, and the order of its categories."""
    if not isinstance(data, pd.DataFrame):
        arrow = import_extra("pyarrow", "io")
        if type(data).__module__.startswith("polars"):
            data = data.lazy().collect().to_arrow()
        data = arrow.table(data).to_pandas()
    backed = [i for i, dtype in enumerate(data.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    if backed:
        data = data.copy(deep=False)
    for position in backed:
        column = import_extra("pyarrow", "io").array(data.iloc[:, position])
        data.isetitem(position, column.to_pandas().array)
    return data


def with_levels(frame: pd.DataFrame, names: dict[int, Any]) -> pd.DataFrame:
    """The frame with some levels of its index in front, as columns of these names."""
    if not names:
        return frame
    levels = {name: frame.index.get_level_values(level) for level, name in names.items()}
    front = pd.DataFrame({name: values.array for name, values in levels.items()})
    joined = pd.concat([front, frame.reset_index(drop=True)], axis=1)
    joined.attrs = frame.attrs
    return joined


def clock_level(frame: pd.DataFrame) -> int | None:
    """The level of the index that holds dates or durations, if there is one."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    return next((level for level, values in enumerate(levels) if values.dtype.kind in "Mm"), None)
