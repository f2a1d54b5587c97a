"""Answers frames of road users with forecasts, as JSON Lines on the standard streams or over MQTT.

usage: trajax serve --model=MODEL [--map=FILE] [--broker=mqtt://HOST:PORT]

A frame: {"time_s": 12.3, "agents": [{"id": "7", "type": "car", "x": 1.0, "y": 2.0}]}
Health goes to standard error. On MQTT the topics are TOPIC/frames, /forecasts, /errors and /health.
"""

import contextlib
import gc
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags as absl_flags

from . import feed_flags, model_flags
from .command import Command

if TYPE_CHECKING:
    from trajax.serving.service import Service

command = Command("serve", __doc__)
model_flags.add(command)
model_flags.add_region(command)
model_flags.add_warnings(
    command, "Adds warnings of conflicts to each answer, and on MQTT also to TOPIC/warnings."
)
command.flag(absl_flags.DEFINE_string, "map", None, "The site's Lanelet2, SUMO or OpenDRIVE map.")
command.flag(
    absl_flags.DEFINE_string,
    "signal_links",
    None,
    "A table of stop_line and signal, to correct the links of training.",
)
command.flag(
    absl_flags.DEFINE_integer,
    "max_agents",
    1024,
    "The most road users in one frame.",
    lower_bound=1,
    upper_bound=8192,
)
command.flag(
    absl_flags.DEFINE_float,
    "health_every",
    5.0,
    "Seconds between health messages.",
    lower_bound=0.1,
)
feed_flags.add(command)


@command.runs
def run(flags: Any) -> None:
    with feed_flags.stopping() as stop:
        from trajax.serving import mqtt, pipe

        broker = feed_flags.broker(flags)
        service = _service(flags)
        if broker is None:
            _warm_up(service, stop)
            streams = sys.stdin.fileno(), sys.stdout.buffer, sys.stderr.buffer
            pipe.serve_lines(service, *streams, stop, health_every_s=flags.health_every)
            return
        inbox = mqtt.connect(broker)
        with contextlib.closing(broker):
            _warm_up(service, stop)
            mqtt.serve_topics(service, broker, inbox, stop, health_every_s=flags.health_every)


def _service(flags: Any) -> "Service":
    from trajax.formats.maps.any_map import read_map
    from trajax.formats.signals.link_file import linked_map
    from trajax.serving.service import Service

    road_map = read_map(flags.map) if flags.map else None
    if flags.signal_links:
        road_map = linked_map(road_map, Path(flags.signal_links))
    predictor = model_flags.predictor(flags)
    regions = {"region": flags.region, "adapt_regions": flags.adapt_regions}
    return Service(
        predictor,
        road_map,
        max_agents=flags.max_agents,
        warn_at=model_flags.warn_at(flags),
        **regions,
    )


def _warm_up(service: "Service", stop: threading.Event) -> None:
    """Compiles the model and settles the memory, so that the first frames are answered in time."""
    from trajax.allocator import keep_freed_memory

    for _ in service.warm_up():
        if stop.is_set():
            break
    keep_freed_memory()
    # A full collection of all that JAX has built would take longer than a frame's period.
    gc.collect()
    gc.freeze()


if __name__ == "__main__":
    command.main()
