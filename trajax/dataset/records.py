"""Stores clips as TFRecords that TensorFlow Datasets opens.

Only their description for that library loads TensorFlow. Writing and reading clips does not.
"""

import functools
import json
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trajax.data.clips import Clip
from trajax.data.rows import Rows
from trajax.dataset import tfrecord
from trajax.dataset.manifest import ShardInfo
from trajax.errors import InputError
from trajax.scene.gaps import BRIDGED_S, steps_s
from trajax.scene.signals import Signals


class _Column(NamedTuple):
    dtype: type
    row_shape: tuple[int, ...] = ()


# Stored as little-endian bytes, since an Example's own floats have 32 bits.
_COLUMNS = {
    "track": _Column(np.int32),
    "time_s": _Column(np.float64),
    "xy": _Column(np.float64, (2,)),
    "heading": _Column(np.float32),
    "agent_type": _Column(np.uint8),
    "size": _Column(np.float32, (2,)),
    "signal_time_s": _Column(np.float64),
    "signal_group": _Column(np.int32),
    "signal_state": _Column(np.uint8),
    "signal_ends_s": _Column(np.float64),
}
_TEXTS = ("recording", "about")
_SIGNAL_FIELDS = ("time_s", "group", "state", "ends_s")
_NAME_TEMPLATE = "{DATASET}-{SPLIT}.{FILEFORMAT}-{SHARD_INDEX}"
FILE_PATTERN = "trajax-*.tfrecord-*"
_FEWEST_DIGITS = 5  # Of a file's number.
_STDERR = 2  # Its file descriptor.


@functools.cache
def tensorflow() -> Any:
    """Imports TensorFlow, and keeps it off the accelerators.

    The notices that its native code prints as it loads are discarded.
    """
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    saved_stderr = os.dup(_STDERR)
    with tempfile.TemporaryFile() as notices:
        os.dup2(notices.fileno(), _STDERR)
        try:
            import tensorflow as tf
        finally:
            os.dup2(saved_stderr, _STDERR)
            os.close(saved_stderr)
    for kind in ("GPU", "TPU"):
        if tf.config.list_physical_devices(kind):
            tf.config.set_visible_devices([], kind)
    return tf


def file_name(split: str, number: int, *, of: int) -> str:
    """Gives the name by which TensorFlow Datasets looks for one of a split's `of` files."""
    digits = max(_FEWEST_DIGITS, len(str(of)))
    return f"trajax-{split}.tfrecord-{number:0{digits}d}"


def write_clips(path: Path, clips: Iterable[Clip]) -> int:
    """Writes a shard, and returns its number of clips."""
    count = 0
    try:
        with path.open("wb") as file:
            for clip in clips:
                file.write(tfrecord.encode_record(_encode(clip)))
                count += 1
    except OSError as error:
        cause = f"cannot write ({error.strerror})"
        raise InputError(path, cause, "Check the free disk space") from error
    return count


def decode_clip(record: bytes) -> Clip:
    """Gives the clip in one whole record, or raises `tfrecord.DamagedRecordError`."""
    features = tfrecord.decode_record(record)
    if not features.keys() >= {*_COLUMNS, *_TEXTS}:
        raise tfrecord.DamagedRecordError
    return _decode(features)


def write_dataset_info(folder: Path, by_split: Mapping[str, Sequence[list[ShardInfo]]]) -> None:
    """Describes the data for `tfds.builder_from_directory`.

    Args:
        by_split: For each file of each split, the shards that it holds.
    """
    tensorflow()
    from tensorflow_datasets.core import dataset_info, features, naming, splits, utils

    utils.gcs_utils._is_gcs_disabled = True  # It would look for this dataset in a public bucket.
    arrays = {
        name: features.Tensor(shape=(None, *row_shape), dtype=dtype, encoding="bytes")
        for name, (dtype, row_shape) in _COLUMNS.items()
    }
    texts = {name: features.Text() for name in _TEXTS}
    version = utils.Version("1.0.0")
    info = dataset_info.DatasetInfo(
        builder=dataset_info.DatasetIdentity("trajax", version, str(folder), module_name=__name__),
        description="Clips of traffic recordings, each with all its road users.",
        # Without one, it makes up an address in its own catalogue.
        homepage="docs/data.md in trajax's manual",
        features=features.FeaturesDict(arrays | texts),
    )
    info.set_file_format("tfrecord")

    names = naming.ShardedFileTemplate(folder, _NAME_TEMPLATE, "trajax", filetype_suffix="tfrecord")
    split_infos = []
    for split, by_file in by_split.items():
        clip_counts = [sum(shard["clips"] for shard in shards) for shards in by_file]
        size = sum(shard["bytes"] for shards in by_file for shard in shards)
        split_infos.append(splits.SplitInfo(split, clip_counts, size, names.replace(split=split)))
    info.set_splits(splits.SplitDict(split_infos))
    info.write_to_directory(folder)


def _encode(clip: Clip) -> dict[str, bytes]:
    signal_arrays = {f"signal_{name}": getattr(clip.signals, name, ()) for name in _SIGNAL_FIELDS}
    arrays = vars(clip.rows) | signal_arrays
    about: dict[str, Any] = {
        "start_s": clip.start_s,
        "end_s": clip.end_s,
        "clock_s": clip.clock_s,
        "map_key": clip.map_key,
        "targets": clip.targets,
        "routes": dict(clip.routes),
        "track_ids": clip.rows.track_ids.tolist(),
        "signal_groups": clip.signals and clip.signals.groups,
    }
    is_long = steps_s(clip.rows.track, clip.rows.time_s) > BRIDGED_S
    if long_steps := np.flatnonzero(is_long & clip.rows.continues).tolist():
        about["long_steps"] = long_steps  # The rows with which a slow source's steps end.
    features = {}
    for name, column in _COLUMNS.items():
        features[name] = np.asarray(arrays[name], column.dtype).tobytes()
    features["recording"] = clip.recording.encode()
    features["about"] = json.dumps(about).encode()
    return features


def _decode(features: Mapping[str, bytes]) -> Clip:
    arrays: dict[str, Any] = {}
    for name, column in _COLUMNS.items():
        arrays[name] = np.frombuffer(features[name], column.dtype).reshape(-1, *column.row_shape)
    signal_arrays = [arrays.pop(f"signal_{name}") for name in _SIGNAL_FIELDS]
    about = json.loads(features["about"])
    groups = about["signal_groups"]
    targets = about["targets"]
    continues = steps_s(arrays["track"], arrays["time_s"]) <= BRIDGED_S
    continues[about.get("long_steps", [])] = True
    return Clip(
        recording=features["recording"].decode(),
        rows=Rows(np.array(about["track_ids"], object), **arrays, known_continues=continues),
        start_s=about["start_s"],
        end_s=about["end_s"],
        clock_s=about["clock_s"],
        map_key=about["map_key"],
        signals=None if groups is None else Signals(tuple(groups), *signal_arrays),
        routes={track: tuple(lanes) for track, lanes in about["routes"].items()},
        targets=None if targets is None else tuple(map(tuple, targets)),
    )
