"""A sample as a picture with axes, units and a colour bar or a legend. Only this module imports matplotlib."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, patheffects, style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from satarc.pipeline.commands.report.geography import coast_in_degrees
from satarc.pipeline.commands.report.plot_data import (
    Image,
    Lines,
    Points,
    Profile,
    Quantity,
    Sample,
    Values,
    spans_decades,
)
from satarc.readers.quicklook import Quicklook

WIDTH, HEIGHT = 760, 500

_DPI = 160
_BESIDE_A_BAR = (0.15, 0.135, 0.65, 0.81)
_BELOW_A_LEGEND = (0.14, 0.135, 0.82, 0.75)
_INK, _RULE, _MISSING = "#3b4657", "#c9d1dc", "#d5e2f0"
_COAST, _COAST_ON_IMAGE = "#7d8896", "#ffd84a"
_HEADING = 0.36
"""Its height, in inches."""
_STYLE = {
    "font.size": 8,
    "text.parse_math": False,  # A dollar sign in a source's own text is only a dollar sign.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "axes.prop_cycle": "cycler(color=['#1f6fc4', '#e0821c', '#1b9a77', '#b8467f', '#66707f'])",
    "axes.axisbelow": True,
    "axes.edgecolor": _RULE,
    "grid.color": "#dde3ea",
    "grid.linewidth": 0.6,
    "xtick.color": _RULE,
    "ytick.color": _RULE,
    "agg.path.chunksize": 2000,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), _INK),
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def _own_style() -> Iterator[None]:
    # The user's own matplotlibrc is set aside, as it may ask for LaTeX or another time zone.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def webp(look: Quicklook, sample: Sample) -> bytes:
    with _own_style():
        picture = io.BytesIO()
        figure(look, sample).savefig(picture, format="webp", pil_kwargs={"quality": 80, "method": 2})
    return picture.getvalue()


def png(look: Quicklook, sample: Sample, title: str, *, zoom: float, software: str) -> bytes:
    """Draw a picture that stands alone, and so has its title and its notes above it."""
    with _own_style():
        drawn, picture = figure(look, sample), io.BytesIO()
        width, height = drawn.get_size_inches()
        for text, share, size in ((title, 0.52, 8), (" · ".join(sample.notes), 0.12, 6)):
            fitting = min(size, 560 / max(len(text), 1))
            drawn.text(0.5, 1 + share * _HEADING / height, text, ha="center", fontsize=fitting)
        frame = Bbox.from_bounds(0, 0, width, height + _HEADING)
        drawn.savefig(picture, format="png", dpi=_DPI * zoom, bbox_inches=frame, metadata={"Software": software})
    return picture.getvalue()


def figure(look: Quicklook, sample: Sample) -> Figure:
    drawn = Figure((WIDTH / _DPI, HEIGHT / _DPI), _DPI)
    if isinstance(sample, Lines):
        _series(drawn.add_axes(_BELOW_A_LEGEND), sample)
    elif isinstance(sample, Image):
        _image(drawn.add_axes(_BESIDE_A_BAR), look, sample)
    elif isinstance(sample, Points):
        _map(drawn.add_axes(_BESIDE_A_BAR), look, sample)
    elif isinstance(sample, Profile):
        _profile(drawn.add_axes(_BESIDE_A_BAR), look, sample)
    return drawn


def _label(quantity: Quantity) -> str:
    units = "rayleigh" if quantity.units == "1e10 m-2 s-1" else quantity.units
    units = re.sub(r"(?<=[A-Za-z)])(?<!\de)-?\d+", lambda power: power[0].translate(_RAISED), units)
    if units in ("", "1"):
        return quantity.name
    return f"{quantity.name} ({units})" if len(quantity.name + units) < 38 else f"{quantity.name}\n({units})"


def _mark_powers(axis: Axis) -> None:
    axis.set_major_formatter(lambda value, _: "10" + str(round(np.log10(value))).translate(_RAISED))
    axis.set_minor_locator(ticker.NullLocator())


def _scale(look: Quicklook, values: Values) -> Normalize:
    """Leave the extremes to the colour bar's arrows, so that one hot pixel does not flatten the rest."""
    positive = values[values > 0]
    if look.log and positive.size and spans_decades(ends := np.percentile(positive, [5, 99.9])):
        return LogNorm(ends[0], ends[1])
    low, high = np.nanpercentile(values, [0.5, 99.5])
    return Normalize(low, high) if low < high else Normalize(np.nanmin(values), np.nanmax(values))


def _colours(look: Quicklook, values: Values, scale_from: Values | None = None) -> tuple[Values, dict[str, Any]]:
    scale = _scale(look, values if scale_from is None else scale_from)
    # Zero has no logarithm, but it is a measurement, and must not look like a missing one.
    shown = np.maximum(values, scale.vmin or 0) if isinstance(scale, LogNorm) else values
    return shown, {"norm": scale, "cmap": colormaps[look.colours].with_extremes(bad=_MISSING)}


def _colour_bar(axes: Axes, colours: ScalarMappable, quantity: Quantity) -> None:
    axes.apply_aspect()
    box = axes.get_position()
    # Beside a low picture, the bar is taller than it, and so must clear the last label of its x axis.
    height = max(box.height, 0.6)
    beside = box.x1 + (0.02 if height == box.height else 0.04), box.y0 + (box.height - height) / 2, 0.022, height
    bar = axes.figure.colorbar(colours, axes.figure.add_axes(beside), extend="both")
    bar.set_label(_label(quantity), fontsize=7.5)
    bar.ax.tick_params(labelsize=7, length=2, pad=2)
    if isinstance(colours.norm, LogNorm):
        _mark_powers(bar.ax.yaxis)


def _edges(centres: Values) -> tuple[float, float]:
    first, last = float(centres[0]), float(centres[-1])
    half = (last - first) / (len(centres) - 1) / 2 if first != last else 0.5
    return first - half, last + half


def _image(axes: Axes, look: Quicklook, image: Image) -> None:
    (left, right), (top, bottom) = _edges(image.x.values), _edges(image.y.values)
    shown, colours = _colours(look, image.values, image.scale_from)
    aspect, coast, land = image.geography
    drawn = axes.imshow(shown, extent=(left, right, bottom, top), aspect=aspect, **colours)
    axes.autoscale(False)
    # The dark edge keeps a coast visible on white cloud.
    edged = [patheffects.withStroke(linewidth=0.9, foreground="#00000070")]
    if coast is not None:
        axes.plot(*coast.T, color=_COAST_ON_IMAGE, linewidth=0.4, path_effects=edged)
    elif land is not None and (land == 0).any() and (land == 1).any():
        outline = axes.contour(image.x.values, image.y.values, land, [0.5], colors=_COAST_ON_IMAGE, linewidths=0.4)
        outline.set_path_effects([*edged])
    if look.rows_upwards or image.y.quantity.units == "degrees_north":
        axes.set_ylim(min(top, bottom), max(top, bottom))
    axes.set(xlabel=_label(image.x.quantity), ylabel=_label(image.y.quantity))
    axes.apply_aspect()
    box = axes.get_position()
    for axis, share in ((axes.xaxis, box.width), (axes.yaxis, box.height)):
        # The short side of a narrow strip has room for one label.
        middle = [round(float(f"{np.mean(axis.get_view_interval()):.4g}"), 3)]
        axis.set_major_locator(
            ticker.MaxNLocator(4 if share > 0.4 else 2) if share > 0.2 else ticker.FixedLocator(middle)
        )
    _colour_bar(axes, drawn, image.quantity)


def _map(axes: Axes, look: Quicklook, points: Points) -> None:
    # What GOES-West sees lies on both sides of the date line, and belongs together.
    lon = min((points.lon + 180) % 360 - 180, points.lon % 360, key=lambda lon: round(np.ptp(lon)))
    # A degree of longitude shrinks towards the poles. A regional map is true to shape at its middle.
    aspect = 1 / np.cos(np.radians(min(abs(points.lat.min() + points.lat.max()) / 2, 70)))
    shape = aspect * (_BESIDE_A_BAR[2] * WIDTH) / (_BESIDE_A_BAR[3] * HEIGHT)
    width = 1.15 * max(np.ptp(lon), np.ptp(points.lat) * shape, 4)
    is_global = width > min(180 * shape, 240)
    if is_global:
        lon = (points.lon + 180) % 360 - 180
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 90), yticks=range(-90, 91, 45), aspect=1)
    else:
        half = width / shape / 2
        east, north = (
            (lon.min() + lon.max()) / 2,
            np.clip((points.lat.min() + points.lat.max()) / 2, half - 90, 90 - half),
        )
        axes.set(xlim=(east - width / 2, east + width / 2), ylim=(north - half, north + half), aspect=aspect)
        axes.locator_params(nbins=5, steps=[1, 2, 3, 6, 10])
    axes.xaxis.set_major_formatter(lambda degrees, _: _bearing((degrees + 180) % 360 - 180, "WE"))
    axes.yaxis.set_major_formatter(lambda degrees, _: _bearing(degrees, "SN"))
    axes.set(xlabel="longitude", ylabel="latitude", facecolor="#f3f6fa")
    axes.grid()
    axes.plot(*coast_in_degrees(axes.get_xlim(), axes.get_ylim()).T, color=_COAST, linewidth=0.4)
    shown, colours = _colours(look, points.values)
    size = np.clip(20_000 / len(lon), 3, 16) * (0.5 if is_global else 1)
    _colour_bar(axes, axes.scatter(lon, points.lat, size, shown, linewidths=0, **colours), points.quantity)


def _bearing(degrees: float, sides: str) -> str:
    degrees = round(degrees, 4)
    return f"{abs(degrees):g}°{sides[int(degrees > 0)] if degrees % 180 else ''}"


def _time_axis(axes: Axes, times: Values) -> None:
    if times.min() == times.max():
        axes.set_xlim(times[0] + np.array([-30, 30], "timedelta64[s]"))
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    offsets = ["", "%Y", "%Y-%m", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]
    formatter = dates.ConciseDateFormatter(locator, "UTC", offset_formats=offsets)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(formatter)
    axes.set_xlabel("time (UTC)")


def _profile(axes: Axes, look: Quicklook, profile: Profile) -> None:
    shown, colours = _colours(look, profile.values)
    drawn = axes.scatter(profile.times, profile.y.values, 9, shown, marker="s", linewidths=0, **colours)
    axes.set(ylabel=_label(profile.y.quantity), ylim=look.limits, facecolor="#f3f6fa", xmargin=0)
    _time_axis(axes, profile.times)
    _colour_bar(axes, drawn, profile.quantity)


def _series(axes: Axes, series: Lines) -> None:
    steps = np.diff(series.times).astype(float)
    # A line across a gap would show values that nobody measured.
    breaks = np.flatnonzero(steps > 5 * np.median(steps[steps > 0])) + 1 if steps.any() else np.array([], int)
    times = np.insert(series.times, breaks, series.times[breaks])
    lines = []
    for measured in series.lines.values():
        values = np.insert(np.where(measured > 0, measured, np.nan) if series.is_log else measured, breaks, np.nan)
        known = np.pad(~np.isnan(values), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        is_dense = len(times) > 200
        marks = {"marker": "o", "markevery": alone, "markersize": 1.2 if is_dense else 4, "markeredgewidth": 0}
        lines += axes.plot(times, values, linewidth=0.7 if is_dense else 1.3, **marks)
    if series.is_log:
        axes.set_yscale("log")
        _mark_powers(axes.yaxis)
    _time_axis(axes, times)
    axes.set_ylabel(_label(series.quantity))
    axes.grid()
    if len(lines) > 1:
        first, *others = series.lines
        # "energy 0, 2, 4" fits where "energy 0, energy 2, energy 4" does not.
        labels = [first, *(label.removeprefix(first.partition(" ")[0] + " ") for label in others)]
        spacing = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 1, "borderaxespad": 0.2}
        legend = axes.legend(
            lines,
            labels,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(lines),
            frameon=False,
            fontsize=6.5,
            **spacing,
        )
        for line in legend.get_lines():
            line.set(linewidth=2, marker="")
