"""What each vehicle has ahead of it, once a second: its leader, its stop line and its signal."""

import dataclasses

import numpy as np
import polars as pl

from trajax.data.batching import make_batch, pack
from trajax.data.clips import cut_clips
from trajax.data.rows import Rows
from trajax.data.windows import Needs, Scene, WindowSpec
from trajax.dataset.scenes import ordered_scenes
from trajax.lanes.map_cache import MapCache
from trajax.scene.agent_types import MOTOR_VEHICLES
from trajax.scene.geometry import safe_norm
from trajax.scene.recording import Recording
from trajax.scene.signals import SIGNAL_STATES
from trajax.stop_lines.vehicles import RATE_HZ, STANDING_MPS

_SPEC = WindowSpec(
    RATE_HZ,
    history_steps=3,
    horizon_steps=1,
    neighbours=1,
    targets=MOTOR_VEHICLES,
    paths=3,
    route=True,
)
_SCHEMA = {
    "track_id": pl.String,
    "time_s": float,
    "speed": float,
    "gap_m": float,
    "spacing_m": float,
    "line_m": float,
    "green": bool,
}
LONGEST_HEADWAY_S = 8.0  # A vehicle that is further behind is not following.
_SLOWEST_FOLLOWING_MPS = 2.0
_SLOTS = 1024
_CLEAR_M = 10.0
_IGNORED_GREEN_S = 5


def approaches(recording: Recording, rows: Rows, map_cache: MapCache) -> pl.DataFrame:
    """Measures what lies ahead of each motor vehicle along its reference path, once a second.

    Returns:
        Rows in order of `track_id` and `time_s`, with the `speed` in m/s and whether the signal is
        `green`. From the front bumper, `gap_m` runs to the leader's rear, `spacing_m` to its front
        and `line_m` to the stop line. What is not there is null.
    """
    all_targets = dataclasses.replace(recording, targets=())
    clips = cut_clips(all_targets, rows, history_s=_SPEC.history_s, horizon_s=0)
    scenes = ordered_scenes(clips, _SPEC, Needs(_SPEC.history_steps, 0), stride=RATE_HZ)
    frames = [_look_ahead(group, map_cache) for group in pack(scenes, _SLOTS)]
    ahead = pl.concat([pl.DataFrame(schema=_SCHEMA), *frames])
    return ahead.fill_nan(None).sort("track_id", "time_s")


def headways(ahead: pl.DataFrame) -> np.ndarray:
    """Gives the seconds from front to front, of vehicles that are following another."""
    following = ahead.filter(pl.col("speed") > _SLOWEST_FOLLOWING_MPS).drop_nulls("spacing_m")
    seconds = (following["spacing_m"] / following["speed"]).to_numpy()
    return seconds[seconds < LONGEST_HEADWAY_S]


def stopped_short(ahead: pl.DataFrame) -> list[str]:
    """Lists the tracks that stood before their stop line for 5 s of green, with a clear road."""
    stands = pl.col("speed") < STANDING_MPS
    is_clear = pl.col("gap_m").fill_null(np.inf) > _CLEAR_M
    ignores_green = stands & pl.col("green") & is_clear
    spell = pl.struct("track_id", ignores_green).rle_id()
    spells = ahead.with_columns(ignores_green=ignores_green, spell=spell).filter("ignores_green")
    long_spells = spells.filter(pl.len().over("spell") > _IGNORED_GREEN_S)
    return long_spells["track_id"].unique().to_list()


def _look_ahead(scenes: list[Scene], map_cache: MapCache) -> pl.DataFrame:
    batch = make_batch(scenes, _SPEC, map_cache, slots=sum(map(len, scenes)))
    paths = batch.paths
    assert paths is not None
    half_length = batch.size[:, 0] / 2
    # Of the first leader on the reference path that fits best.
    has_leader = paths.leader_valid[:, 0, 0]
    between_centres = np.where(has_leader, safe_norm(paths.leader_offset[:, 0, 0]), np.nan)
    leader_half_length = half_length[paths.leaders[:, 0, 0]]

    has_line = paths.stop.valid[:, 0]
    # Without a route, the signal is green only if it is so on every path that the vehicle may take.
    green = (paths.stop.state == SIGNAL_STATES.index("green")) | ~paths.valid
    columns = {
        "track_id": np.concatenate([scene.track_ids for scene in scenes]).tolist(),
        "time_s": np.array([scene.time_s for scene in scenes])[batch.scene],
        "speed": safe_norm(batch.history[:, 0]) * RATE_HZ / (_SPEC.history_steps - 1),
        "gap_m": between_centres - half_length - leader_half_length,
        "spacing_m": between_centres - half_length + leader_half_length,
        "line_m": np.where(has_line, paths.stop_m[:, 0] - half_length, np.nan),
        "green": has_line & green.all(axis=1),
    }
    return pl.DataFrame(columns).cast(_SCHEMA).filter(batch.target)  # type: ignore[arg-type]
