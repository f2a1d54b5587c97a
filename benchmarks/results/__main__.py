"""Does the runs behind the published results, and writes their tables into the manual.

usage: TRAJAX_TEST_DATA=DIR python -m benchmarks.results [FOLDER [PART ...]]

It goes on where an earlier call stopped.
The words around the tables are for you to bring up to date.
"""

import sys
from pathlib import Path

from benchmarks.results import (
    dlr,
    driver,
    eth_ucy,
    giving_way,
    papers,
    pretrained,
    realism,
    safety,
    sensors,
    signal_links,
    simulated,
    ssm_device,
    taf_bw,
)

PARTS = {
    "eth_ucy": eth_ucy.publish,
    "dlr_urban": dlr.publish_urban,
    "dlr_highway": dlr.publish_highway,
    "taf": taf_bw.publish_models,
    "taf_small": taf_bw.publish_small_presets,
    "taf_folds": taf_bw.publish_folds,
    "pretraining": taf_bw.publish_pretraining,
    "pretrained": pretrained.publish_as_it_is,
    "regions": pretrained.publish_regions,
    "fine_tuning": pretrained.publish_fine_tuning,
    "giving_way": giving_way.publish,
    "sensors": sensors.publish,
    "driver": driver.publish,
    "replay": realism.publish_replay,
    "realism": realism.publish,
    "ssm_device": ssm_device.publish,
    "warnings_simulated": safety.publish_simulated,
    "warnings_urban": safety.publish_urban,
    "signal_links": signal_links.publish,
    "simulated": simulated.publish_models,
    **papers.PARTS,
}


def main() -> None:
    folder, *parts = sys.argv[1:] or ["runs/results"]
    for part in parts:
        if part not in PARTS:
            sys.exit(f"There is no part {part!r}. Choose among {', '.join(PARTS)}.")
    for part in parts or PARTS:
        PARTS[part](Path(folder))


if __name__ == "__main__":
    main()
