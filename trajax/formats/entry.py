"""A recording that has been found but not yet read."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from trajax.formats.video.homography import Homography
from trajax.scene.recording import Recording


@dataclasses.dataclass(frozen=True)
class Entry:
    """Says where a recording is and how to read it.

    It is cheap to make and to hold, so that a source of any size can be listed, split and read one
    recording at a time.

    Attributes:
        name: Unique within its source, and the name of the recording that `load` gives.
        files: All that `load` reads, tracks first. A change to one outdates prepared records.
        load: Reads the recording. It is safe to call from several threads.
        site: Recordings of one site are split among themselves, so that each site is in each split.
        group: Recordings that show some of the same moments share a group, and so a split.
        split: "train", "val" or "test", where the dataset prescribes one.
        options: The user's options on how to read it. A change outdates prepared records too.
        fold: Of a benchmark whose folds share recordings. Only one can be prepared at a time.
        homography: What puts a video's pixels on the ground, for `show` to draw.
    """

    name: str
    files: tuple[Path, ...]
    load: Callable[[], Recording]
    site: str = ""
    group: str | None = None
    split: str | None = None
    options: str = ""
    fold: str = ""
    homography: Homography | None = None
