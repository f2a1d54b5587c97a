"""What a format's `find` is given: the files of a source, and the user's options."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from trajax.formats.file_names import stem


@dataclasses.dataclass(frozen=True)
class Search:
    """A search for recordings.

    Attributes:
        source: The file or folder that the user named, made absolute.
        files: That file, or those below that folder which no other format has taken; sorted.
        forced: Whether --format named this format, so that a missing column should be an error.
        map: From --map. It replaces the map of each Entry that does not list it among its `files`.
        crs: The coordinate reference system of the positions.
        homography: The table of points that pairs a video's pixels with the ground.
        each_file: What a table holds: a "track" or a "part" of a scene. None for recordings.
    """

    source: Path
    files: tuple[Path, ...]
    forced: bool = False
    map: Path | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    frame_rate: float | None = None
    crs: str | None = None
    homography: Path | None = None
    each_file: str | None = None

    def name(self, path: Path) -> str:
        """Names the recording in `path` by its place below the source, without the ending."""
        folder = path.parent.relative_to(self.source) if path != self.source else Path()
        return (folder / stem(path)).as_posix()

    def insists_on(self, path: Path) -> bool:
        """Tells whether the user named both this file and its format, whatever it looks like."""
        return self.forced and path == self.source
