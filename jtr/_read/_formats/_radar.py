"""Weather radar in HDF5. ODIM and KNMI keep packing, pixel size and time in groups of their own."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from jtr._read._packing import numbers
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Variable, ancestors, text

_FORMULA = re.compile(
    r"GEO=([-+]?[\d.]+(?:[eE][-+]?\d+)?)\*PV(?:\+?([-+]?[\d.]+(?:[eE][-+]?\d+)?))?"
)


def odim(variables: list[Variable], reading: Reading) -> list[Variable]:
    """OPERA's model: the `what` and `where` nearest to an array override those above them."""
    groups = {v.name: v.attributes for v in variables}
    if not any(
        "gain" in groups[name] or "nodata" in groups[name]
        for name in groups
        if name.split("/")[-1] == "what"
    ):
        return variables
    result = []
    for variable in variables:
        if variable.base_name != "data" or len(variable.shape) != 2:
            result += [variable] * (variable.base_name not in ("what", "where", "how"))
            continue
        facts: dict[str, Any] = {}
        for path in ancestors(variable.parent)[::-1]:
            for kind in ("what", "where"):
                facts |= groups.get(f"{path}/{kind}".lstrip("/"), {})
        gain, offset = facts.get("gain", 1.0), facts.get("offset", 0.0)
        nodata, undetect = numbers(facts, "nodata"), numbers(facts, "undetect")
        # No echo is the foot of the scale for reflectivity and rain, but no value of a velocity.
        quantity = text(facts.get("quantity")) or "DBZ"
        if quantity in ("RATE", "ACRR") and undetect.size and undetect[0] not in nodata:
            variable = _replacing(variable, undetect[0], -np.ravel(offset)[0] / np.ravel(gain)[0])
        elif undetect.any() or not quantity.startswith(("DBZ", "T")):
            nodata = np.r_[nodata, undetect]
        packing = {"scale_factor": gain, "add_offset": offset, "missing_value": nodata}
        variable = replace(variable, attributes={**variable.attributes, **packing})
        variable = replace(variable, auxiliary=variable.auxiliary or "quality" in variable.name)
        steps = np.r_[numbers(facts, "yscale"), numbers(facts, "xscale")]
        if len(steps) == 2:
            result += _with_pixels(variable, steps, "m", reading)
        elif (step := numbers(facts, "rscale")).size:
            rays, bins = variable.shape
            start = 1000 * numbers(facts, "rstart").sum() + step[0] / 2
            result += [
                replace(variable, dimensions=("azimuth", "range")),
                Variable.ramp(f"{variable.name}/azimuth", 180 / rays, 360 / rays, rays, "degrees"),
                Variable.ramp(f"{variable.name}/range", start, step[0], bins, "m"),
            ]
        else:
            result.append(variable)
    what = groups.get("what", {})
    return result + _time("", f"{text(what.get('date'))}{text(what.get('time'))}", "%Y%m%d%H%M%S")


def knmi(variables: list[Variable], reading: Reading) -> list[Variable]:
    """KNMI's model: each image has a group `calibration` with a formula and its markers."""
    groups = {v.name: v.attributes for v in variables}
    result, form = [], "%d-%b-%Y;%H:%M:%S.%f"
    for variable in variables:
        facts = groups.get(f"{variable.parent}/calibration") or groups.get("image1/calibration")
        if variable.base_name != "image_data" or not facts:
            result.append(variable)
            continue
        formula = (text(facts.get("calibration_formulas")) or "GEO=1*PV").replace(" ", "")
        if not (match := _FORMULA.fullmatch(formula)):
            raise ReadError(f"jtr does not read the calibration {formula[:60]!r}, only linear ones")
        markers = [numbers(facts, f"calibration_{k}") for k in ("missing_data", "out_of_image")]
        packing = {"scale_factor": float(match[1]), "add_offset": float(match[2] or 0)}
        attributes = {**variable.attributes, **packing, "missing_value": np.concatenate(markers)}
        variable = replace(variable, attributes=attributes)
        place = groups.get("geographic", {})
        steps = np.abs(
            np.r_[numbers(place, "geo_pixel_size_y"), numbers(place, "geo_pixel_size_x")]
        )
        units = (text(place.get("geo_dim_pixel")) or "km").lower().split(",")[0]
        result += _with_pixels(variable, steps, units, reading) if len(steps) == 2 else [variable]
        stamp = groups[variable.parent].get("image_datetime_valid")
        stamp = groups.get("overview", {}).get("product_datetime_end") if stamp is None else stamp
        result += _time(variable.parent, text(stamp) or "", form)
    return result


def _with_pixels(
    image: Variable, steps: np.ndarray, units: str, reading: Reading
) -> list[Variable]:
    reading.note("The radar image keeps its rows, so y is the distance south of its upper edge.")
    return [replace(image, dimensions=("y", "x"))] + [
        Variable.ramp(f"{image.name}/{name}", step / 2, step, count, units)
        for name, step, count in zip("yx", steps, image.shape, strict=True)
    ]


def _replacing(variable: Variable, old: float, new: float) -> Variable:
    def fetch() -> np.ndarray:
        raw = variable.fetch()
        return np.where(raw == old, np.float64(new), raw)

    return replace(variable, fetch=fetch, dtype=np.dtype(float), indexable=False)


def _time(group: str, stamp: str, form: str) -> list[Variable]:
    try:
        date = np.array(datetime.strptime(stamp, form), "M8[s]")
    except ValueError:
        return []
    return [Variable.holding(f"{group}/time".lstrip("/"), date, role="time")]
