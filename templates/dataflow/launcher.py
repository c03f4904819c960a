"""Run a `privsketch` command from a Flex Template's parameters.

A parameter is the command's flag with underscores. A flag that repeats takes its values joined by `;`, and
one with no value takes `true`. Every other option goes on to Beam.
"""

import argparse
import importlib
from collections.abc import Sequence

from beam_privsketch.cli.main import main


def parameters(command: str) -> dict[str, tuple[str | None, argparse.Action]]:
    """Each parameter's flag (None for the input) and its action."""
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"beam_privsketch.cli.{command}").configure(parser)
    return {
        (flag or action.dest).removeprefix("--").replace("-", "_"): (flag, action)
        for action in parser._actions
        for flag in action.option_strings or [None]
        if flag != "--json"
    }


def launch(command: str, argv: Sequence[str]) -> int:
    known = parameters(command)
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for name, (_, action) in known.items():
        parser.add_argument(f"--{name}", choices=("true", "false", "") if action.nargs == 0 else None)
    given, beam_flags = parser.parse_known_args(argv)
    arguments = [command]
    for name, (flag, action) in known.items():
        if not (value := getattr(given, name)):
            continue
        if flag is None:
            arguments.insert(1, value)
        elif action.nargs == 0:
            arguments += [flag] * (value == "true")
        else:
            repeats = isinstance(action, argparse._AppendAction)
            arguments += [f"{flag}={part}" for part in (value.split(";") if repeats else [value])]
    return main([*arguments, *beam_flags])
