"""The most that a reader accepts.

Each limit lies well above real data, so passing one points to a fault.
"""

from pathlib import Path

from trajax.errors import InputError

TABLE_BYTES = 32 * 2**30  # After unpacking. Tables and SUMO output are read in pieces.
JSON_BYTES = 2 * 2**30  # The largest table of nuScenes has 1.3 GB.
XML_BYTES = 512 * 2**20  # For documents that are held whole, such as maps.
WORKBOOK_BYTES = 2**30  # After unpacking. A workbook is held whole.
WORKBOOK_CELLS = 30_000_000  # From A1 to the last column and row that are in use, of all sheets.
CALIBRATION_POINTS = 1_000
SIDE_FILE_BYTES = 2**20  # For a video's points, seqinfo.ini and labels.txt.
LINE_BYTES = 16 * 2**20
NESTING = 64
COLUMNS = 2_000
ROWS = 200_000_000
TIME_SPAN_S = 31 * 86_400.0
COORDINATE_M = 1e8
MAP_EXTENT_M = 200_000.0
ROAD_USERS_PER_FRAME = 10_000


def check_size(path: Path, size: int, limit: int) -> None:
    """Refuses `path` if `size`, its bytes on disk or those unpacked so far, passes `limit`."""
    if size > limit:
        cause = f"it holds more than the limit of {limit / 2**20:,.0f} MiB"
        raise InputError(path, cause, "Split it into smaller files")
