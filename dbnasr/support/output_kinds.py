"""The kinds of output. One replaces only a file of its own kind, so a slip in a name costs no model or transcripts."""

from enum import Enum

DATA_LISTS = ("wav.scp", "segments", "text", "utt2spk", "spk2utt")


class Kind(Enum):
    """The values stand in ledgers."""

    RESULT = "result"  # hypotheses, alignments, tables, pictures and exported files
    MODEL = "model"
    DATA = "data"
    LEXICON = "lexicon"
    LANGUAGE_MODEL = "language model"
    WEIGHTS = "weights"
    TOPOLOGY = "topology"
    REPORT = "report"
    INTERNAL = "internal"  # A feature store's index. A damaged one is of no use, and is made again.

    @classmethod
    def named(cls, value: str) -> "Kind":
        """The kind that a ledger names. One that a later release added counts as a result."""
        return next((kind for kind in cls if kind.value == value), cls.RESULT)

    @property
    def description(self) -> str:
        """For a message: the file "is" this."""
        phrases = {
            Kind.RESULT: "the result of another command",
            Kind.DATA: "part of a data directory",
            Kind.WEIGHTS: "a file of tuned weights",
            Kind.INTERNAL: "one of dbnasr's own records",
        }
        return phrases.get(self, f"a {self.value}")
