"""The formats inside a run folder: draws as netCDF, and frames and options as strict JSON that loses nothing."""

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from squall.data.writing import utf8
from squall.inference.samplers.posterior import LatentPaths, Posterior
from squall.linalg.jit import Floats

_LATENT = "latent_scales"


def json_bytes(value: Any, indent: int | None = 2) -> bytes:
    """Strict JSON, in which a number that is not finite is written {"float": "inf"}."""
    return utf8(json.dumps(_tagged(value), indent=indent, allow_nan=False, ensure_ascii=False) + "\n")


def from_json(content: bytes) -> Any:
    """The inverse of `json_bytes`."""
    return json.loads(content, object_hook=lambda item: float(item["float"]) if _is_tag(item) else item)


def _is_tag(item: Mapping[str, Any]) -> bool:
    return len(item) == 1 and isinstance(item.get("float"), str)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _tagged(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float and math.isfinite(item) else _tagged(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def frame_record(frame: pd.DataFrame) -> dict[str, Any]:
    """A frame as lists, with what is needed to rebuild its dates and levels."""
    cells = [frame.iloc[:, position].tolist() for position in range(frame.shape[1])]
    return {"index": _levels(frame.index), "columns": _levels(frame.columns), "cells": cells}


def frame_from(record: Mapping[str, Any]) -> pd.DataFrame:
    """The inverse of `frame_record`."""
    frame = pd.DataFrame(dict(enumerate(record["cells"])), index=_labels(record["index"]))
    return frame.set_axis(_labels(record["columns"]), axis="columns")


def _levels(labels: pd.Index) -> list[dict[str, Any]]:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    return [
        {"name": level.name, "frequency": level.freqstr, "labels": level.astype(str).tolist()}
        if isinstance(level, pd.PeriodIndex)
        else {"name": level.name, "labels": level.tolist()}
        for level in levels
    ]


def _labels(levels: list[dict[str, Any]]) -> pd.Index:
    built = [
        _periods(level["labels"], level["frequency"]).rename(level["name"])
        if "frequency" in level
        else pd.Index(level["labels"], name=level["name"])
        for level in levels
    ]
    return built[0] if len(built) == 1 else pd.MultiIndex.from_arrays(built)


def _periods(labels: list[str], frequency: str) -> pd.Index:
    """A long table repeats its dates, and parsing one is slow, so each is parsed once."""
    positions, distinct = pd.factorize(np.array(labels, dtype=object), use_na_sentinel=False)
    return pd.PeriodIndex(distinct, freq=frequency).take(positions)


def _variable_names(names: Any, taken: set[str]) -> list[str]:
    """Names that netCDF allows and that are not those of dimensions."""
    chosen: list[str] = []
    for name in names:
        candidate = str(name).replace("/", "_")
        while candidate in taken or candidate in chosen:
            candidate += "_"
        chosen.append(candidate)
    return chosen


def netcdf_bytes(posterior: Posterior, log_priors: Floats, data: pd.DataFrame, version: str) -> bytes:
    """The groups `posterior`, `sample_stats` and `observed_data`, as ArviZ expects them, and any `latent_scales`."""
    import h5netcdf
    import h5py

    shape = posterior.chains, len(posterior.draws) // posterior.chains
    names = _variable_names(posterior.draws.columns, {"chain", "draw"})
    groups = {
        "posterior": dict(zip(names, posterior.draws.to_numpy(dtype=float).T, strict=True)),
        "sample_stats": {"lp": posterior.log_likelihoods + log_priors, "loglik": posterior.log_likelihoods},
    }
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for title, variables in groups.items():
            group = file.create_group(title)
            group.attrs.update(inference_library="squall", inference_library_version=version, sampler=posterior.sampler)
            for dimension, size in zip(("chain", "draw"), shape, strict=True):
                group.dimensions[dimension] = size
                group.create_variable(dimension, (dimension,), data=np.arange(size))
            for name, values in variables.items():
                group.create_variable(name, ("chain", "draw"), data=np.reshape(values, shape))
        group = file.create_group("observed_data")
        group.dimensions["date"] = len(data)
        group.create_variable("date", ("date",), dtype=h5py.string_dtype())[:] = [str(date) for date in data.index]
        for name, values in zip(_variable_names(data.columns, {"date"}), data.to_numpy(dtype=float).T, strict=True):
            group.create_variable(name, ("date",), data=values)
        if posterior.latent is not None:
            _write_latent(file.create_group(_LATENT), posterior.latent)
    return buffer.getvalue()


def _write_latent(group: Any, latent: LatentPaths) -> None:
    group.dimensions.update({"path": len(latent.rows), "period": len(latent.large)})
    group.create_variable("row", ("path",), data=latent.rows)
    for number, paths in enumerate(latent.paths, start=1):
        group.dimensions[f"shock_{number}"] = paths.shape[2]
        axes = ("path", "period", f"shock_{number}")
        group.create_variable(f"log_variance_{number}", axes, data=paths, compression="gzip", compression_opts=1)
    if latent.large.size:
        group.dimensions["large_shock"] = latent.large.shape[1]
        group.create_variable("large", ("period", "large_shock"), data=latent.large)
    if latent.duration_chances is not None:
        group.dimensions["length"] = latent.duration_chances.shape[1]
        group.create_variable("duration", ("path", "period"), data=latent.durations, compression="gzip")
        group.create_variable("duration_probability", ("period", "length"), data=latent.duration_chances)
    if latent.starts is not None and latent.shocks is not None:
        group.dimensions.update({"state": latent.starts.shape[1], "shock": latent.shocks.shape[2]})
        group.create_variable("start", ("path", "state"), data=latent.starts)
        group.create_variable("shocks", ("path", "period", "shock"), data=latent.shocks)
    if latent.observed is not None:
        group.dimensions["observable"] = latent.observed.shape[1]
        group.create_variable("observed", ("period", "observable"), data=latent.observed)


def _read_latent(group: Any) -> LatentPaths:
    count = sum(name.startswith("log_variance_") for name in group.variables)
    paths = tuple(group[f"log_variance_{number + 1}"][...] for number in range(count))
    large = group["large"][...] if "large" in group.variables else np.zeros((group.dimensions["period"].size, 0))
    names = ("duration", "duration_probability", "start", "shocks", "observed")
    others = [group[name][...] if name in group.variables else None for name in names]
    return LatentPaths(group["row"][...], paths, large, *others)


def read_netcdf(content: bytes, parameters: list[str]) -> tuple[pd.DataFrame, Floats, LatentPaths | None]:
    """The draws, one chain after another, their log likelihoods, and any latent scales."""
    import h5netcdf

    with h5netcdf.File(io.BytesIO(content), "r") as file:
        columns = [file["posterior"][name][...].ravel() for name in _variable_names(parameters, {"chain", "draw"})]
        draws = pd.DataFrame(np.column_stack(columns), columns=parameters)
        latent = _read_latent(file[_LATENT]) if _LATENT in file.groups else None
        return draws, file["sample_stats"]["loglik"][...].ravel(), latent
