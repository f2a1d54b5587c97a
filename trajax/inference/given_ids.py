"""Gives the pieces of parted tracks their source's ids again, for forecasts."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from trajax.data.rows import TOLERANCE_S
from trajax.data.windows import Scene


def with_given_ids(scenes: list[Scene], given_ids: Mapping[str, str]) -> list[Scene]:
    """Renames the road users in the scenes of one clip.

    A piece counts as present for a while after its last row. Here it gives way to the piece that
    has its id's latest row, so that no id comes twice in a scene.
    """
    if not scenes or not given_ids:
        return scenes
    clip = scenes[0].clip
    rows = clip.rows
    ids = np.array([given_ids.get(name, name) for name in rows.track_ids], object)
    clip = dataclasses.replace(clip, rows=dataclasses.replace(rows, track_ids=ids))

    _, id_of_track, pieces = np.unique(ids, return_inverse=True, return_counts=True)
    is_parted = pieces[id_of_track] > 1
    parted = np.flatnonzero(is_parted[rows.track])
    parted = parted[np.argsort(rows.time_s[parted])]
    time_s, track = rows.time_s[parted], rows.track[parted]

    renamed = []
    for scene in scenes:
        so_far = track[: np.searchsorted(time_s, scene.time_s + TOLERANCE_S)][::-1]
        latest = so_far[np.unique(id_of_track[so_far], return_index=True)[1]]
        present = scene.samples.track[scene.rows]
        kept = ~is_parted[present] | np.isin(present, latest)
        if kept.any():
            fewer = {"rows": scene.rows[kept], "target": scene.target[kept]}
            renamed.append(dataclasses.replace(scene, clip=clip, **fewer))
    return renamed
