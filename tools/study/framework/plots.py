"""Plotly's traces and layouts as plain maps, in the report's one style."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Trace = dict[str, Any]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"
GREY = "#8a919c"
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
_GRID = "rgba(138,145,156,0.22)"
_CLEAR = "rgba(0,0,0,0)"


def values(numbers: ArrayLike) -> list[float | None]:
    """Return the numbers to the six digits that a plot can show, with a gap where one is not finite."""
    return [float(f"{x:.6g}") if math.isfinite(x) else None for x in np.asarray(numbers, float).ravel()]


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    colour: str,
    dash: str = "solid",
    dots: bool = False,
    width: float = 1.7,
) -> Trace:
    style = {"color": colour, "dash": dash, "width": width}
    return _trace(name, x, y) | {"mode": "lines+markers" if dots else "lines", "line": style}


def points(name: str, x: ArrayLike, y: ArrayLike, colour: Any, size: float = 4, **marker: Any) -> Trace:
    return _trace(name, x, y) | {"mode": "markers", "marker": {"color": colour, "size": size, **marker}}


def level(name: str, x: ArrayLike, y: float, dash: str = "dash") -> Trace:
    """Return a horizontal line across the span of `x`."""
    return line(name, [np.min(x), np.max(x)], [y, y], GREY, dash)


def share_below(name: str, samples: Sequence[float], colour: str) -> Trace:
    """Return the empirical distribution, in per cent."""
    trace = line(
        name, np.sort(samples), 100 * np.arange(1, len(samples) + 1) / len(samples), colour, dots=True
    )
    trace["line"]["shape"] = "hv"
    return trace


def with_intervals(name: str, x: list[Any], estimates: ArrayLike, colour: str, joined: bool) -> Trace:
    """Return points with error bars. Each row of `estimates` is a value, and the low and high of its bar."""
    y, low, high = np.asarray(estimates, float).T
    with np.errstate(invalid="ignore"):
        bars = {"array": values(high - y), "arrayminus": values(y - low), "symmetric": False}
    mode = "lines+markers" if joined else "markers"
    return points(name, [], y, colour, size=9) | {"x": x, "mode": mode, "error_y": bars | {"color": colour}}


def _trace(name: str, x: ArrayLike, y: ArrayLike) -> Trace:
    return {"type": "scatter", "name": name, "showlegend": bool(name), "x": values(x), "y": values(y)}


def axis(title: str, log: bool = False, **options: Any) -> dict[str, Any]:
    look = {
        "title": {"text": title, "standoff": 6},
        "gridcolor": _GRID,
        "zeroline": False,
        "automargin": True,
    }
    return look | ({"type": "log", "dtick": 1, "exponentformat": "none"} if log else {}) | options


def plot(
    traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 330, to_scale: bool = False
) -> dict[str, Any]:
    layout = {
        "xaxis": x,
        "yaxis": y | ({"scaleanchor": "x"} if to_scale else {}),
        "height": height,
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "paper_bgcolor": _CLEAR,
        "plot_bgcolor": _CLEAR,
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "separators": ". ",
    }
    return {"data": list(traces), "layout": layout}


def for_slide(plot: dict[str, Any], file_name: str) -> dict[str, Any]:
    """Return the plot with larger type, and with a button that saves it as a 16:9 vector drawing."""
    layout = plot["layout"]
    if layout["xaxis"].get("type") == "category":
        layout = layout | {"scattermode": "group", "scattergap": 0.8}
    saving = {"format": "svg", "filename": file_name, "width": 800, "height": 450}
    return plot | {
        "layout": layout | {"font": layout["font"] | {"size": 15}, "height": 380},
        "config": {"toImageButtonOptions": saving},
    }


def error_and_radius(run: dict[str, Any]) -> dict[str, Any]:
    """Return the plot of one run's `ScoredFixes.series`."""
    traces = [
        line("Error", run["time_s"], run["error_m"], BLUE),
        line("95 % radius", run["time_s"], run["radius_m"], ORANGE, "dot"),
    ]
    return plot(traces, axis("Time (s)"), axis("Horizontal error (m)", log=True))


def band(start: float, end: float) -> dict[str, Any]:
    """Return a shape that shades a span of the horizontal axis."""
    place = {"x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper", "layer": "below"}
    return place | {"type": "rect", "fillcolor": RED, "opacity": 0.18, "line": {"width": 0}}
