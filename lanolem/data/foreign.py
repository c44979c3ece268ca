"""Tables of other libraries as pandas objects, with their names, times and units."""

import sys
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from lanolem.common.wording import listed
from lanolem.errors import InputError
from lanolem.io.names import hints_at_time

_BUILT_IN = (np.ndarray, np.generic, list, tuple, dict, str, Number, type(None))


def is_pandas(value: object, *classes: str) -> bool:
    """Whether `value` is of one of these pandas classes, without importing pandas to ask."""
    return _is_of("pandas", value, *classes)


def as_pandas(data: Any) -> Any:
    """An xarray object, or a table or column that narwhals knows, in pandas. Others stay."""
    if isinstance(data, _BUILT_IN) or is_pandas(data, "DataFrame", "Series", "Index"):
        return data
    if _is_of("xarray", data, "DataArray", "Dataset"):
        return _from_xarray(data)
    import narwhals.stable.v2 as nw

    table = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, nw.Series):
        return _column(table)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        return data
    import pandas as pd

    return pd.DataFrame({name: _column(table[name]) for name in table.columns})


def _is_of(library: str, value: object, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, c) for c in classes))


def _column(column: Any) -> Any:
    """By way of NumPy, since the libraries' `to_pandas` needs pyarrow."""
    import pandas as pd

    series = pd.Series(column.to_numpy(), name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.to_datetime(series, utc=True).dt.tz_convert(zone)
    return series


def _from_xarray(data: Any) -> Any:
    """The dimensions are the time, and perhaps the runs. A DataArray may have one for columns."""
    if not isinstance(data, Mapping):
        if data.ndim == 0:
            return data.item()
        if data.ndim == 1 and data.name in data.coords:  # a coordinate, passed as the times
            return data.to_index()
        columns = [dim for dim in data.dims if dim != _time_dimension(data)][-1:]
        if columns:
            data = data.to_dataset(columns[0]).assign_attrs(units=data.attrs.get("units"))
        else:
            data = data.to_dataset(name=0 if data.name is None else data.name)
    time = _time_dimension(data)
    runs = [dim for dim in data.sizes if dim != time]
    if len(runs) > 1:
        raise InputError(
            f"The data has the dimensions {listed([*map(str, runs)])} besides its time, {time!r}, "
            "and only one can count the runs. Pick from the others with sel, or stack them."
        )
    if time not in data.coords:
        # The times may be a coordinate along a bare dimension, such as "sample".
        along = [name for name, labels in data.coords.items() if labels.dims == (time,)]
        data = data.reset_coords([name for name in along if _is_time(data, name)])
    frame = data.reset_coords(drop=True).to_dataframe([*runs, time])
    if time not in data.coords:
        frame = frame.rename_axis(index={time: None})
    units = {name: data[name].attrs.get("units") or data.attrs.get("units") for name in data}
    units[time] = data[time].attrs.get("units")
    frame.attrs["units"] = {str(name): str(unit) for name, unit in units.items() if unit}
    return frame


def _time_dimension(data: Any) -> Any:
    """The one that is named or typed as a time. Otherwise the order is (run, time, column)."""
    dims = list(data.sizes)
    if not dims:
        raise InputError("The xarray Dataset has no dimension, so it holds no time series.")
    has_runs = len(dims) > (1 if isinstance(data, Mapping) else 2)
    return next((dim for dim in dims if _is_time(data, dim)), dims[has_runs])


def _is_time(data: Any, name: Any) -> bool:
    return data[name].dtype.kind in "Mm" or hints_at_time(str(name))
