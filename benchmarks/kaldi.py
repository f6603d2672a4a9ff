"""Kaldi's speaker-adaptive system and its boosted MMI, by its own scripts, at its mini LibriSpeech recipe's sizes."""

import os
import shutil
from itertools import product
from pathlib import Path

from benchmarks.timing import Cost, remembered, run, total
from dbnasr.data.datadir import read_data_dir
from dbnasr.data.words.lexicon import read_lexicon
from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.scoring.score import score
from dbnasr.support.text import read_text

PROGRAMS = "gmm-est", "arpa2fst", "fstcompile", "sox"
SHORTEST = 500  # utterances, on which the monophones are trained
WEIGHTS, PENALTIES = range(9, 20, 2), (0, 0.5)  # tried on the development list
BOOST = "--boost-silence 1.25"
LADDER = {
    "mono": f"steps/train_mono.sh --nj 1 {BOOST} shortest lang mono",
    "mono_ali": f"steps/align_si.sh --nj 1 {BOOST} train lang mono mono_ali",
    "deltas": f"steps/train_deltas.sh {BOOST} 2000 10000 train lang mono_ali deltas",
    "deltas_ali": "steps/align_si.sh --nj 1 train lang deltas deltas_ali",
    "mllt": "steps/train_lda_mllt.sh --splice-opts '--left-context=3 --right-context=3' 2500 15000 "
    "train lang deltas_ali mllt",
    "mllt_ali": "steps/align_si.sh --nj 1 --use-graphs true train lang mllt mllt_ali",
    "sat": "steps/train_sat.sh 2500 15000 train lang mllt_ali sat",
}
ALIGNMENT = "steps/align_fmllr.sh --nj 1 train lang sat sat_ali"
BOOSTED_MMI = {  # as in its Wall Street Journal recipe
    "sat_ali": ALIGNMENT,
    "denominator": "steps/make_denlats.sh --nj 1 --transform-dir sat_ali train lang sat denominator",
    "mmi": "steps/train_mmi.sh --boost 0.1 train lang sat_ali denominator mmi",
}


def lack() -> str:
    """What keeps Kaldi from running, if anything does."""
    if absent := [program for program in PROGRAMS if not shutil.which(program)]:
        return f"PATH lacks {', '.join(absent)}."
    return "" if Path(os.environ.get("KALDI_STEPS", ""), "steps").is_dir() else "set KALDI_STEPS to its egs/wsj/s5."


class Kaldi:
    def __init__(self, data: Path, lexicon: Path, lm: Path, work: Path) -> None:
        self.data, self.work = data, work
        if not (work / "path.sh").exists():
            self._write_inputs(lexicon, lm)
        self._step("lang", "utils/prepare_lang.sh dict '<UNK>' lang_tmp lang")
        self._step("grammar", "arpa2fst --disambig-symbol=#0 --read-symbol-table=lang/words.txt lm.arpa lang/G.fst")

    def train(self) -> Cost:
        count = min(SHORTEST, len(self._features("train")))
        self._step("shortest", f"utils/subset_data_dir.sh --shortest train {count} shortest")
        return total([self._step(name, command) for name, command in LADDER.items()])

    def align(self) -> Cost:
        return self._step("sat_ali", ALIGNMENT)

    def train_mmi(self) -> Cost:
        """The cost beyond that of `train`."""
        return total([self._step(name, command) for name, command in BOOSTED_MMI.items()])

    def decode(self, part: str, system: str = "sat") -> tuple[Path, Cost]:
        """The hypotheses of `sat` or `mmi`, with the weights that are best on `dev`; and the cost, with the graph's."""
        cost = self._lattices(system, part)
        reference = read_transcripts(self.data / "dev/text")

        def errors(weights: tuple[int, float]) -> int:
            return score(reference, read_transcripts(self._best_paths(system, "dev", *weights))).counts.errors

        self._lattices(system, "dev")
        return self._best_paths(system, part, *min(product(WEIGHTS, PENALTIES), key=errors)), cost

    def _lattices(self, system: str, part: str) -> Cost:
        """The MMI model takes the speakers' transforms from the decoding by maximum likelihood."""
        self._features(part)
        options = "--nj 1 --skip-scoring true"
        costs = [self._step("graph", "utils/mkgraph.sh lang sat sat/graph")]
        costs.append(self._step(f"decode-{part}", f"steps/decode_fmllr.sh {options} sat/graph {part} sat/{part}"))
        if system == "mmi":
            last_pass = f"steps/decode.sh {options} --transform-dir sat/{part} sat/graph {part} mmi/{part}"
            costs.append(self._step(f"decode-mmi-{part}", last_pass))
        return total(costs)

    def _best_paths(self, system: str, part: str, weight: int, penalty: float) -> Path:
        name = f"{system}-{part}-{weight}-{penalty}.txt"
        pipe = [
            f"gunzip -c {system}/{part}/lat.1.gz",
            f"lattice-scale --inv-acoustic-scale={weight} ark:- ark:-",
            f"lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:-",
            "lattice-best-path ark:- ark,t:-",
            f"utils/int2sym.pl -f 2- lang/words.txt >{name}",
        ]
        self._step(name, " | ".join(pipe))
        return self.work / name

    def _features(self, part: str) -> list[str]:
        self._step(f"mfcc-{part}", f"steps/make_mfcc.sh --nj 1 {part} && steps/compute_cmvn_stats.sh {part}")
        return (self.work / part / "feats.scp").read_text().splitlines()

    def _step(self, name: str, command: str) -> Cost:
        settings = {"LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1", "PATH": f"{self.work}/utils:{os.environ['PATH']}"}
        shell = "bash", "-e", "-o", "pipefail", "-c", command
        return remembered(self.work / f"{name}.cost", lambda: run(*shell, folder=self.work, **settings))

    def _write_inputs(self, lexicon: Path, lm: Path) -> None:
        words = read_lexicon(lexicon)
        entries = [f"{word} {' '.join(own)}" for word, variants in words.pronunciations.items() for own in variants]
        files = {
            "conf/mfcc.conf": ["--use-energy=false"],
            "dict/lexicon.txt": [*(entry for entry in entries if not entry.startswith("<UNK> ")), "<UNK> SPN"],
            "dict/nonsilence_phones.txt": [phone for phone in words.phones if phone != "SPN"],
            "dict/silence_phones.txt": ["SIL", "SPN"],
            "dict/optional_silence.txt": ["SIL"],
        }
        for part in "train", "dev", "test":
            data = read_data_dir(self.data / part)
            files[f"{part}/wav.scp"] = [f"{own.id} sox '{own.path}' -t wav - |" for own in data.utterances]
            files[f"{part}/utt2spk"] = [f"{own.id} {own.speaker}" for own in data.utterances]
            files[f"{part}/text"] = [" ".join([name, *said]) for name, said in data.transcripts.items()]
        for name, lines in files.items():
            (self.work / name).parent.mkdir(parents=True, exist_ok=True)
            (self.work / name).write_text("".join(f"{line}\n" for line in sorted(lines)))
        (self.work / "lm.arpa").write_text(read_text(lm, 1 << 32))
        for name in "steps", "utils":
            (self.work / name).unlink(missing_ok=True)
            (self.work / name).symlink_to(Path(os.environ["KALDI_STEPS"], name).resolve())
        self._step("speakers", "for d in train dev test; do utils/utt2spk_to_spk2utt.pl $d/utt2spk >$d/spk2utt; done")
        (self.work / "path.sh").touch()  # Kaldi's scripts want one, and it marks the inputs as whole.
