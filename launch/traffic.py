"""Counts violations, conflicts, harsh braking and queues in recorded tracks,
as `simulate` does in driven ones. Lists the near misses of all road users.

usage: trajax traffic --source=PATH --out=DIR

It writes metrics.json, report.html and near_misses.csv.
"""

import logging
from typing import Any

from absl import flags as absl_flags

from trajax.errors import InputError

from . import source_flags
from .command import Command

command = Command("traffic", __doc__)
source_flags.add(command)
command.flag(absl_flags.DEFINE_string, "out", None, "The folder to write.", required=True)
command.flag(
    absl_flags.DEFINE_bool, "right_on_red", False, "Turning right on red is permitted at this site."
)
command.flag(
    absl_flags.DEFINE_float, "max_ttc", 1.5, "The longest time to collision of a near miss, in s."
)
command.flag(absl_flags.DEFINE_float, "max_pet", 5.0, "Its longest post-encroachment time, in s.")


@command.runs
def run(flags: Any) -> None:
    import polars as pl

    from trajax import files
    from trajax.console import text_table
    from trajax.data.rows import rows_of
    from trajax.formats.sources import log_findings
    from trajax.formats.tables.writing import write_table
    from trajax.metrics.safety import near_misses
    from trajax.metrics.traffic.audit import Audit, audit
    from trajax.report.near_misses import Drawn, count_table, near_miss_parts
    from trajax.report.traffic_page import write_traffic
    from trajax.report.traffic_tables import by_recording
    from trajax.scene.agent_types import MOTOR_VEHICLES

    limits = near_misses.Limits(flags.max_ttc, flags.max_pet).checked()
    entries = source_flags.entries(flags)
    out = files.claim_results(flags.out, "traffic")
    summaries: dict[str, Any] = {}
    found: dict[str, pl.DataFrame] = {}
    largest: Audit | None = None
    riskiest: Drawn | None = None
    for entry in entries:
        recording = log_findings(entry.load())
        if recording.tracks["type"].is_in(["bicycle", "scooter", "tram", *MOTOR_VEHICLES]).any():
            own = near_misses.near_misses(rows_of(recording.tracks), limits)
            given_ids = pl.col("first_id", "second_id").replace(dict(recording.given_ids))
            found[entry.name] = own.with_columns(given_ids)
            if riskiest is None or len(own) > len(riskiest.conflicts):
                riskiest = Drawn(recording, own)
        try:
            audited = audit(recording, right_on_red=flags.right_on_red)
        except InputError as error:
            logging.getLogger("trajax").warning("%s", error)
            continue
        summaries[entry.name] = audited.summary()
        if largest is None or len(audited.ahead) > len(largest.ahead):
            largest = audited
    if riskiest is None:
        remedy = "Give a source with a column of classes"
        raise InputError(flags.source, "no recording has a motor vehicle", remedy)

    named = [one.select(pl.lit(name).alias("recording"), pl.all()) for name, one in found.items()]
    conflicts = pl.concat(named)
    write_table(out / "near_misses.csv", [conflicts])
    drawn = {largest.recording.name: largest} if largest else {}
    setting = f"The motor vehicles of {len(summaries)} recording(s)."
    setting += "".join(f" The pictures show the largest, {name}." for name in drawn)
    overview = by_recording(summaries)
    metrics = {"command": "traffic", "recordings": summaries}
    metrics["near_misses"] = {"limits": limits._asdict(), **near_misses.counts(conflicts)}
    parts = near_miss_parts(conflicts, riskiest, limits)
    report = write_traffic(out, "Traffic", setting, overview, summaries, drawn, metrics, parts)
    tables = [text_table(*table) for table in (overview, count_table(conflicts, "class"))]
    print(*tables, f"Report: {report}", sep="\n\n")


if __name__ == "__main__":
    command.main()
