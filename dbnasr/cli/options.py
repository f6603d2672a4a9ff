"""Flags that several commands share, so that each has one spelling."""

import functools
import glob
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem

from dbnasr.support import bounds

PATH = click.Path(path_type=Path)

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def together(*decorators: Decorator) -> Decorator:
    """Several flags as one decorator, in the order of the help."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def was_given(parameter: str) -> bool:
    """Whether the user gave this flag of the running command, even with its default value."""
    return click.get_current_context().get_parameter_source(parameter) is not ParameterSource.DEFAULT


class Number(click.FloatRange):
    """A number within bounds. Click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def within(allowed: bounds.WholeBounds | bounds.RealBounds) -> click.ParamType:
    """The type of a flag whose bounds Python shares."""
    if isinstance(allowed, bounds.WholeBounds):
        return click.IntRange(allowed.low, allowed.high)
    high = allowed.high if math.isfinite(allowed.high) else None
    return Number(allowed.low, high, min_open=allowed.excludes_low)


class FileOrBundled(click.ParamType):
    """A file, or the name of a bundled one of this kind. The shell completes either."""

    name = "file"

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        from dbnasr.support.bundled import bundled_configs

        names = {name.rpartition("/")[2] for name in bundled_configs(self.kind)}
        matches = sorted(name for name in names if name.startswith(incomplete))
        if not matches:
            return [CompletionItem(incomplete, type="file")]
        files = sorted(glob.glob(f"{glob.escape(incomplete)}*"))
        return [CompletionItem(name) for name in files + matches]


TOPOLOGY = FileOrBundled("models")
FRONT_END = FileOrBundled("features")


def _set_force(ctx: click.Context, _: click.Parameter, given: bool) -> None:
    """The flag holds until the command ends, for every writer in it."""
    if given and not ctx.resilient_parsing:
        from dbnasr.support.outputs import forcing

        ctx.with_resource(forcing())


force = click.option(
    "--force",
    is_flag=True,
    expose_value=False,
    callback=_set_force,
    help="Also replace files that dbnasr did not write, or that were changed since.",
)
output = together(click.option("-o", "--output", type=PATH, required=True, help="Where to write the result."), force)
overrides = click.option(
    "--set", "overrides", multiple=True, metavar="KEY.PATH=VALUE", help="Override an entry of the YAML file."
)
jobs = click.option("--jobs", type=within(bounds.JOBS), help="Threads to use.  [default: one for each core]")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
seed = click.option(
    "--seed",
    type=within(bounds.SEED),
    default=bounds.DEFAULT_SEED,
    show_default=True,
    help="Seed of all random choices.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
table_format = click.option(
    "--format",
    "form",
    type=click.Choice(["text", "markdown", "csv", "latex", "json"]),
    default="text",
    show_default=True,
    help="How to print it.",
)
plot = together(
    click.option("--plot", type=PATH, help="Also draw a picture: a .png, .svg or .pdf file."),
    click.option("--utterance", metavar="ID", help="The one of the data that --plot draws.  [default: the first]"),
)
lexicon = click.option(
    "--lexicon", type=PATH, multiple=True, help="Pronunciations: a word and its phones on each line. May be repeated."
)


def model_lexicon(function: Callable[..., None]) -> Callable[..., None]:
    """Add --lexicon and --keep-words to a command that has a model. It receives both as one argument, `lexicon`."""

    @lexicon
    @click.option("--keep-words", is_flag=True, help="Add the words of --lexicon to the model's, and replace none.")
    @functools.wraps(function)
    def with_lexicon(lexicon: tuple[Path, ...], keep_words: bool, **others: Any) -> None:
        from dbnasr.data.words.lexicon import AddedLexicons

        if keep_words and not lexicon:
            raise click.UsageError("--keep-words goes with --lexicon.")
        function(lexicon=AddedLexicons(lexicon) if keep_words else lexicon, **others)

    return with_lexicon


normalisation = together(
    click.option("--ignore-case", is_flag=True, help="Match words whatever their letter case."),
    click.option(
        "--ignore-punctuation",
        is_flag=True,
        help="Take punctuation for a space, except inside don't or 3.5, and match clitics such as l'.",
    ),
)
scoring_rules = together(
    click.option("--ignore", multiple=True, metavar="WORD", help="Leave this word out on both sides. May be repeated."),
    normalisation,
    click.option("--characters", is_flag=True, help="Count characters, without spaces, in place of words: the CER."),
)
unknown = click.option(
    "--unknown",
    type=click.Choice(get_args(bounds.Unknown)),
    default=bounds.DEFAULT_UNKNOWN,
    show_default=True,
    help="For a word that the lexicon lacks: stop, leave its utterance out, or let a garbage model stand for it.",
)
boundaries = click.option(
    "--boundaries",
    type=PATH,
    metavar="LABELS",
    help="Train from these times of some utterances' phones or words: TextGrids, or CTM, MLF or .phn files.",
)
hold_out = click.option("--hold-out", metavar="N|P%", help="Hold out this many speakers, or this share, at random.")
speaker_pattern = click.option(
    "--speaker-pattern", metavar="REGEX", help="Finds the speaker in a recording's path, by its group."
)
by = click.option(
    "--by",
    type=click.Choice(get_args(bounds.SamplingUnit)),
    help="What intervals and tests take as drawn at random.  [default: speaker, where they are known]",
)
hide = click.option("--hide", multiple=True, metavar="NAME", help="Marginalise this variable out. May be repeated.")
adapt = click.option(
    "--adapt/--no-adapt",
    default=None,
    help="Adapt to each speaker of utt2spk, without transcripts.  [default: as the topology says]",
)
skip_unreadable = click.option(
    "--skip-unreadable", is_flag=True, help="Go on without files that cannot be read, and count them."
)
grammar = click.option(
    "--grammar",
    metavar="isolated|loop|FILE",
    help="One word, any words, or an HParse or SLF file.  [default: loop; isolated if training and the data are]",
)
lm = click.option("--lm", type=PATH, metavar="ARPA", help="A back-off n-gram of any order.")
lattices = click.option("--lattices", type=PATH, metavar="DIR", help="Rescore these lattices, and search nothing else.")
beam = click.option(
    "--beam",
    type=within(bounds.BEAM),
    help="Drop paths this many nats behind.  [default: by the columns and the task]",
)
weights = together(
    beam,
    click.option(
        "--lm-weight",
        type=within(bounds.LM_WEIGHT),
        help="Multiplies the words' log-probability.  [default: 12 or 15 for 39 columns]",
    ),
    click.option(
        "--word-penalty",
        type=within(bounds.WORD_PENALTY),
        help="Added to the log score for each word: the lower, the fewer words.  [default: 0 with a language model]",
    ),
    click.option("--tuned", type=PATH, help="Take the weights from this file, which `dbnasr tune` wrote."),
)
model_and_data = together(click.argument("model", type=PATH), click.argument("data", type=PATH))
recogniser = together(grammar, lm, model_lexicon, hide)
parallel = together(jobs, scheduler)
