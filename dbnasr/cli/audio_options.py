"""The flags of every command that reads audio."""

import functools
from collections.abc import Callable
from typing import Any

import click

from dbnasr.audio.utterance import AudioOptions, RawFormat


def audio_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add --channel, --raw and --allow-commands. The command receives them as one argument, `audio: AudioOptions`."""

    @click.option("--channel", type=click.IntRange(1), help="The channel to read, counted from 1.  [default: 1]")
    @click.option("--raw", metavar="RATE:ENCODING", help="The format of headerless audio, such as 8000:s16be.")
    @click.option("--allow-commands", is_flag=True, help="Run the lines of wav.scp that are shell commands.")
    @functools.wraps(function)
    def with_audio(channel: int | None, raw: str | None, allow_commands: bool, **others: Any) -> None:
        raw_format = RawFormat.parse(raw) if raw else None
        function(audio=AudioOptions(channel, raw_format, allow_commands), **others)

    return with_audio
