"""Writes forecasts for the road users of a source.

usage: trajax predict --model=MODEL --source=PATH --out=FILE.csv|.parquet
                      [--every=S | --at=S] [--horizon=S]

The columns are recording, track_id, origin_s, mode, probability, time_s, x, y;
--region adds major_m, minor_m, angle.
"""

import re
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from trajax.errors import InputError
from trajax.formats.map_offset import no_map_to_shift, parse_shift

from . import model_flags, source_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.inference.predictor import Predictor
    from trajax.scene.recording import Recording

command = Command("predict", __doc__)
model_flags.add(command)
model_flags.add_region(command)
model_flags.add_warnings(
    command, "Also writes the warnings of each step, into FILE.warnings.csv or .parquet."
)
source_flags.add(command)
command.flag(
    absl_flags.DEFINE_string, "out", None, "The CSV or Parquet file to write.", required=True
)
command.flag(
    absl_flags.DEFINE_float, "every", 1.0, "Forecasts from each multiple of this many seconds."
)
command.flag(
    absl_flags.DEFINE_float, "at", None, "Forecasts from this one moment of the source's clock."
)
command.flag(
    absl_flags.DEFINE_float, "horizon", None, "Seconds ahead, up to the model's own horizon."
)
command.flag(
    absl_flags.DEFINE_bool,
    "samples",
    False,
    "Writes a model's random samples, if it draws any, as its modes.",
)
command.flag(
    absl_flags.DEFINE_string,
    "map_offset",
    None,
    "EAST,NORTH in metres to shift the map by. By default, as in training.",
)


@command.runs
def run(flags: Any) -> None:
    from trajax.formats.tables.writing import write_table

    if flags.at is not None and flags["every"].present:
        raise InputError("--at", "it cannot go with --every", "Give one of them")
    entries = source_flags.entries(flags)
    offset = parse_shift(flags.map_offset)
    source_flags.refuse_overwriting(flags.out, entries)
    warn_at = model_flags.warn_at(flags)
    predictor = model_flags.predictor(flags)

    recordings = (_checked(entry.load(), predictor, offset) for entry in entries)
    tables = predictor.tables(
        recordings,
        every=flags.every,
        at=flags.at,
        horizon=flags.horizon,
        samples=flags.samples,
        region=flags.region,
        map_offset=offset,
        adapt_regions=flags.adapt_regions,
    )
    write_table(flags.out, tables)
    print(f"Forecasts: {flags.out}")
    if warn_at is not None:
        from trajax.warning.watching import warning_tables

        out = re.sub(r"(?i)(\.csv|\.csv\.gz|\.parquet)$", r".warnings\1", flags.out)
        source_flags.refuse_overwriting(out, entries)
        again = (entry.load() for entry in entries)
        write_table(
            out, warning_tables(predictor, again, warn_at, at_s=flags.at, map_offset=offset)
        )
        print(f"Warnings: {out}")


def _checked(
    recording: "Recording", predictor: "Predictor", offset: tuple[float, float] | None
) -> "Recording":
    """Logs a recording's findings, and passes it on unchanged.

    Whether the tracks fit their map is judged on the map as the model will see it.
    """
    from trajax.formats.checks.map_fit import with_map
    from trajax.formats.sources import log_findings

    if offset and not recording.road_map:
        raise no_map_to_shift(recording.name)
    shift = predictor.map_offset(recording, offset)
    as_seen = recording
    if recording.road_map and any(shift):
        as_seen = with_map(recording, recording.road_map.shifted(shift))
    log_findings(as_seen)
    return recording


if __name__ == "__main__":
    command.main()
