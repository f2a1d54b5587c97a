"""The part of `show`'s page in which a bad homography is seen."""

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from trajax.formats.summary import View
from trajax.formats.video.homography import Homography
from trajax.report import drawing, page

_GIVEN = "#111111"
_FITTED = "#d62728"
_GRID = "#b9c0cb"
_TRACKS = "#0072b2"
_HORIZON = "#e69f00"
_GRID_LINES = 8  # At most, across the points.
_MOST_LABELS = 40
_POINT_HEADER = ("point", "u (px)", "v (px)", "x (m)", "y (m)", "residual (m)")


def calibration_section(homography: Homography, view: View) -> Iterator[Markup]:
    """Draws a homography with the tracks of a view, and lists its points."""
    yield page.heading("Calibration")
    yield page.paragraph(homography.describe())
    caption = (
        f"The grid has squares of {_grid_step_m(homography):g} m. "
        "In the picture, it should lie on the road as tiles would. "
        "On the ground, each cross should be in its ring, and parallel lanes parallel."
    )
    yield page.picture(_both_planes(homography, view), caption)
    values = np.column_stack([homography.pixels, homography.ground, homography.residuals_m])
    rows = [
        [number, f"{u:g}", f"{v:g}", f"{x:.2f}", f"{y:.2f}", f"{residual_m:.3f}"]
        for number, (u, v, x, y, residual_m) in enumerate(values, 1)
    ]
    yield page.table(_POINT_HEADER, rows)


def _both_planes(homography: Homography, view: View) -> Figure:
    figure, (picture, ground) = drawing.panels(1, 2, width=10.5, height=6.0)
    grid = _grid(homography)
    tracks = [line for _, line in view.lines]
    drawing.draw_map(ground, view.road_map)
    _draw_plane(ground, grid, tracks, homography.ground, homography.to_ground(homography.pixels))
    ground.set(title="On the ground", xlabel="x (m)", ylabel="y (m)")

    grid, tracks = ([homography.to_pixels(line) for line in lines] for lines in (grid, tracks))
    _draw_plane(picture, grid, tracks, homography.pixels, homography.to_pixels(homography.ground))
    _draw_horizon(picture, homography)
    picture.invert_yaxis()
    picture.set(title="In the picture", xlabel="u (px)", ylabel="v (px)")

    handles = [
        Line2D([], [], color=_GIVEN, marker="o", fillstyle="none", ls="", label="point as given"),
        Line2D([], [], color=_FITTED, marker="+", ls="", label="point as fitted"),
        Line2D([], [], color=_TRACKS, label="tracks"),
        Line2D([], [], color=_HORIZON, ls="--", label="horizon, if in view"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _draw_plane(
    axes: Axes,
    grid: list[np.ndarray],
    tracks: list[np.ndarray],
    given: np.ndarray,
    fitted: np.ndarray,
) -> None:
    axes.add_collection(LineCollection(grid, colors=_GRID, linewidths=0.6))
    axes.add_collection(LineCollection(tracks, colors=_TRACKS, linewidths=0.9, alpha=0.7))
    axes.add_collection(LineCollection(list(np.stack([given, fitted], axis=1)), colors=_FITTED))
    axes.scatter(given[:, 0], given[:, 1], s=70, facecolors="none", edgecolors=_GIVEN, zorder=3)
    axes.scatter(fitted[:, 0], fitted[:, 1], s=50, marker="+", color=_FITTED, zorder=4)
    for number, point in enumerate(given[:_MOST_LABELS], 1):
        axes.annotate(str(number), point, xytext=(6, 6), textcoords="offset points", fontsize=9)
    # A few rows near the horizon must not shrink the points to a dot.
    most_tracks = np.nanquantile(np.concatenate(tracks), [0.02, 0.98], axis=0)
    drawing.frame(axes, np.concatenate([given, most_tracks]), at_least_m=0)


def _draw_horizon(axes: Axes, homography: Homography) -> None:
    across, down, constant = homography.matrix[2]
    if down:
        u = np.array(axes.get_xlim())
        axes.plot(
            u, -(across * u + constant) / down, "--", color=_HORIZON, scalex=False, scaley=False
        )


def _grid_step_m(homography: Homography) -> float:
    least_m = np.ptp(homography.ground, axis=0).max() / _GRID_LINES
    decade = 10.0 ** math.floor(math.log10(least_m))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least_m)


def _grid(homography: Homography) -> list[np.ndarray]:
    """Lays lines over the ground around the points, in short steps that the horizon can cut."""
    step_m = _grid_step_m(homography)
    low = np.floor(homography.ground.min(axis=0) / step_m) - 1
    high = np.ceil(homography.ground.max(axis=0) / step_m) + 1
    east, north = (np.arange(start, end + 1) * step_m for start, end in zip(low, high, strict=True))
    nodes = np.stack(np.meshgrid(east, north), axis=-1)
    return [*nodes, *nodes.swapaxes(0, 1)]
