"""Every kind of stream that a front end can name."""

from dbnasr.features.extractors.cepstra import Mfcc
from dbnasr.features.extractors.descriptors import Descriptor, Pyin
from dbnasr.features.extractors.energy import Energy
from dbnasr.features.extractors.external import External
from dbnasr.features.extractors.filterbank import BandEnergy, Filterbank
from dbnasr.features.extractors.label import LabelStream
from dbnasr.features.extractors.pitch import Sift
from dbnasr.features.extractors.plp import JRasta, Plp, Rasta
from dbnasr.features.extractors.pretrained import Pretrained
from dbnasr.features.extractors.rate import Rate
from dbnasr.features.extractors.stream import Stream

KINDS: list[type[Stream]] = [
    Filterbank,
    BandEnergy,
    Mfcc,
    Plp,
    Rasta,
    JRasta,
    Energy,
    Sift,
    Pyin,
    Rate,
    Descriptor,
    Pretrained,
    External,
    LabelStream,
]
