"""A small MMF with every kind of macro, and HTK's tools where they are installed."""

import shutil
import subprocess

import pytest

needs_htk = pytest.mark.skipif(not shutil.which("HVite"), reason="HTK is not on PATH")

MMF = """~o <StreamInfo> 2 2 1 <VecSize> 3 <MFCC_0><nullD>
~v "v" <Variance> 1 4
~m "m" <Mean> 1 7 ~v "v"
~t "t" <TransP> 3  0 1 0  0 .75 .25  0 0 0
~s "s" <NumMixes> 3 1 <SWeights> 2 1 .5
<Stream> 1
<Mixture> 1 .4 <Mean> 2 1 2 <Variance> 2 1 2 <GConst> 4.4
<Mixture> 3 .6 <Mean> 2 3 4 <InvCovar> 2 2 1 3
<Stream> 2 ~m "m"
~h "caf\\303\\251" <BeginHMM> <NumStates> 3 <State> 2 ~s "s" ~t "t" <EndHMM>
~h no <BeginHMM> <NumStates> 4
<State> 2 ~s "s"
<State> 3 <SWeights> 2 1 .5 <Stream> 1 <Mean> 2 0 0 <Variance> 2 1 1 <Stream> 2 ~m "m"
<TransP> 4
0 1 0 0
0 .5 .5 0
0 0 .9 .1
0 0 0 0
<EndHMM>
"""


def run_htk(folder, *commands):
    for command in commands:
        done = subprocess.run(command.split(), cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
