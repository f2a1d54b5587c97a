"""SUMO's angles from the motion of the front bumper, for output that was written without them."""

import numpy as np
import polars as pl

from trajax.lanes.polylines import as_complex
from trajax.scene.recording import Finding
from trajax.scene.road_map import RoadMap

_MOVED_M = 0.02  # SUMO rounds positions to centimetres.
# Unless told otherwise, SUMO changes lanes in one step, and the vehicle does not turn.
_LANE_CHANGE_M = 2.0
_LANE_CHANGE_WITHIN_S = 0.5


def with_angles(
    rows: pl.DataFrame, road_map: RoadMap | None, findings: list[Finding]
) -> pl.DataFrame:
    """Fills in `angle`: from where the bumper was one `length` of travel ago, to where it is.

    Until a road user has moved, it faces along its lane. Without a network, those rows have no
    centre and are left out, but for the row just before its first step.
    """
    is_placed = pl.all_horizontal(pl.col("time_s", "x", "y").is_finite()).fill_null(False)
    placed = rows.filter(is_placed).sort("id", "time_s")
    if placed.is_empty():
        return rows
    position = placed["x"].to_numpy() + 1j * placed["y"].to_numpy()
    is_first = placed["id"].fill_null("").is_first_distinct().to_numpy()
    step = _steps(position, placed["time_s"].to_numpy(), is_first)
    facing = _from_rear(step, is_first, placed["length"].to_numpy())

    unmoved = np.flatnonzero(facing == 0)
    if road_map is not None:
        facing[unmoved] = _lane_directions(road_map, position[unmoved])
    else:
        starting = unmoved[is_first[unmoved] & ~np.append(is_first[1:], True)[unmoved]]
        facing[starting] = facing[starting + 1]
    angle = pl.Series(np.where(facing == 0, np.nan, 90 - np.degrees(np.angle(facing))))
    placed = placed.with_columns(pl.col("angle").fill_null(angle.fill_nan(None)))

    if unknown := placed["angle"].null_count():
        message = (
            "Without an angle, a road user that has not moved yet has no known centre, and is left "
            "out. Give the network with --map, or add angle to --fcd-output.attributes."
        )
        findings.append(Finding("no angle", message, unknown, dropped=True))
    return pl.concat([placed.drop_nulls("angle"), rows.filter(~is_placed)])


def _steps(position: np.ndarray, time_s: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Gives the step to each row, as x + iy, without the sideways part of a lane change."""
    step = np.where(is_first, 0, np.diff(position, prepend=0))
    is_brief = np.diff(time_s, prepend=0) <= _LANE_CHANGE_WITHIN_S
    last_move = np.maximum.accumulate(
        np.where(is_first | (np.abs(step) > _MOVED_M), np.arange(len(step)), 0)
    )
    for row in np.flatnonzero(is_brief & (np.abs(step) > _LANE_CHANGE_M)).tolist():
        before = complex(step[last_move[row - 1]])
        if before:
            seen_from_before = step[row] * abs(before) / before
            if abs(seen_from_before.imag) > _LANE_CHANGE_M:
                step[row] = max(seen_from_before.real, _MOVED_M) * before / abs(before)
    return step


def _from_rear(step: np.ndarray, is_first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Gives the vector from each row's rear to its front, or zero before it has moved."""
    path = np.cumsum(step)
    travelled_m = np.cumsum(np.abs(step))
    at_start_m = np.maximum.accumulate(np.where(is_first, travelled_m, 0))
    rear = np.interp(np.maximum(travelled_m - length, at_start_m), travelled_m, path)
    return np.where(travelled_m - at_start_m > _MOVED_M, path - rear, 0)


def _lane_directions(road_map: RoadMap, position: np.ndarray) -> np.ndarray:
    import shapely  # Slow to import, and seldom needed.

    lanes = shapely.STRtree(shapely.linestrings(road_map.segments))
    nearest = lanes.nearest(shapely.points(position.real, position.imag))
    start, end = as_complex(road_map.segments[nearest]).T
    return end - start
