"""The `trajax` command, which hands over to one script."""

import difflib
import importlib
import sys

COMMANDS = {
    "quickstart": "Train a model on simulated or public traffic, and score it.",
    "fetch": "Download a public dataset of real traffic.",
    "record": "Run a SUMO scenario and keep its tracks, map and signals.",
    "show": "Say what was understood of a source, and draw it.",
    "convert": "Write a source as one plain table.",
    "prepare": "Split a source and write it as records for training.",
    "train": "Train a model on prepared data, or resume its training.",
    "pretrain": "Train `pretrained` or `pretrained_driver` again, from generated sites.",
    "evaluate": "Score a model beside the baselines, and write a report.",
    "predict": "Write forecasts for the road users of a source.",
    "sweep": "Train and score a paper's table or ablations over seeds.",
    "simulate": "Let a model drive the traffic in SUMO, beside SUMO's own drivers.",
    "traffic": "Count violations, near misses and queues in recorded tracks.",
    "serve": "Answer a live feed of frames with forecasts, as JSON Lines or over MQTT.",
    "replay": "Play a recording as such a feed.",
    "export": "Write a model as StableHLO and as a SavedModel.",
}


def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help", "help"):
        print(_help())
    elif name == "--version":
        print("trajax", importlib.import_module("trajax").__version__)
    elif name in COMMANDS:
        script = importlib.import_module(f"{__package__}.{name}")
        script.command.main(arguments)
    else:
        print(_unknown_command(name), file=sys.stderr)
        sys.exit(2)


def _help() -> str:
    listing = "\n".join(f"  {command:<12}{purpose}" for command, purpose in COMMANDS.items())
    hint = "`trajax COMMAND --help` lists a command's flags."
    return f"usage: trajax COMMAND [flags]\n\n{listing}\n\n{hint}"


def _unknown_command(name: str) -> str:
    close = difflib.get_close_matches(name, COMMANDS, n=1)
    guess = f" Did you mean `{close[0]}`?" if close else ""
    return f"error: trajax has no command {name!r}.{guess} `trajax --help` lists them."


if __name__ == "__main__":
    main()
