"""Well-formed NetCDF with the wrong contents, which changing a file's bytes hardly ever gives."""

import re
import struct

import netCDF4
import numpy as np

_TYPES = ["i1", "u1", "i2", "i4", "i8", "u8", "f4", "f8", "S1"]
_NUMBERS = [0, -1, 1, 366, 86_400, 2**31, 1e19, 1e300, -1e300, np.inf, np.nan]
_ATTRIBUTES = ["scale_factor", "add_offset", "missing_value", "units", "title", "long_name"]
_VALUES = [
    "",
    "text",
    "9" * 30,
    "2005400250000",
    np.arange(3.0),
    np.int8(-1),
    np.uint64(2**64 - 1),
    *map(float, _NUMBERS),
]
_STEERS = re.compile(r"(?i)time|doy|year|dqi|error|orbit|latitude_day")
_MOST_STEPS = 12


def contents(data):
    """Return the attributes, the dimensions and the variables, cropped to be quick."""
    with netCDF4.Dataset("sample", memory=data) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        sizes = {name: min(len(dim), _MOST_STEPS) for name, dim in file.dimensions.items()}
        variables = {
            name: {"dims": each.dimensions, "type": each.dtype, "values": _numbers(each), "attrs": each.__dict__}
            for name, each in file.variables.items()
        }
        return file.__dict__, sizes, variables


def _numbers(variable):
    values = np.ravel(variable[(slice(_MOST_STEPS),) * variable.ndim or ...])
    return (values.view("u1") if values.dtype == "S1" else values).astype(float)


def rebuilt(original, edits):
    """Every four bytes are one edit: what to do, to which variable, and two choices."""
    attrs, sizes = dict(original[0]), dict(original[1])
    variables = {name: dict(variable) for name, variable in original[2].items()}
    for action, target, first, second in struct.iter_unpack("4B", edits[: len(edits) // 4 * 4]):
        names = [name for name in variables if target % 2 and _STEERS.search(name)] or list(variables)
        if not names:
            break
        name = _pick(names, target // 2)
        variable = variables[name]
        match action % 9:
            case 1:
                del variables[name]
            case 2:
                variable["type"] = _pick(_TYPES, first)
            case 3:
                variable["dims"] = [_pick(sizes, first), _pick(sizes, second)][: (first + second) % 3]
            case 4:
                variable["attrs"] = variable["attrs"] | {_pick(_ATTRIBUTES, first): _pick(_VALUES, second)}
            case 5:
                variable["values"] = variable["values"].copy()
                variable["values"][:: first % 3 + 1] = _pick(_NUMBERS, second)
            case 6:
                sizes[_pick(sizes, first)] = second % 4 + 1
            case 7:
                attrs[_pick(attrs, first)] = _pick(_VALUES, second)
            case 8:
                variables[_pick([*sizes, "time", "orbit", "source", name.swapcase()], first)] = variables.pop(name)
    return _written(attrs, sizes, variables)


def _pick(choices, number):
    return list(choices)[number % len(choices)]


def _written(attrs, sizes, variables):
    file = netCDF4.Dataset("edited", "w", format="NETCDF3_64BIT_DATA", memory=1)
    file.setncatts(attrs)
    for name, size in sizes.items():
        file.createDimension(name, size)
    for name, variable in variables.items():
        made = file.createVariable(name, variable["type"], variable["dims"])
        made.setncatts({key: value for key, value in variable["attrs"].items() if key != "_FillValue"})
    file.set_auto_maskandscale(False)
    for name, variable in variables.items():
        values, kind = np.resize(variable["values"], file[name].shape), file[name].dtype
        with np.errstate(all="ignore"):
            file[name][...] = values.astype("u1").view(kind) if kind == "S1" else values.astype(kind)
    return bytes(file.close())
