"""Every kind of stream that a front end can name."""

from dbnasr.features.cepstra import Mfcc
from dbnasr.features.descriptors import Descriptor, Pyin
from dbnasr.features.energy import Energy
from dbnasr.features.external import External
from dbnasr.features.filterbank import BandEnergy, Filterbank
from dbnasr.features.pitch import Sift
from dbnasr.features.plp import JRasta, Plp, Rasta
from dbnasr.features.pretrained import Pretrained
from dbnasr.features.rate import Rate
from dbnasr.features.stream import Stream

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
]
