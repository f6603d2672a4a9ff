"""The sizes that `auto` stands for."""

import pytest

from dbnasr.training.sizes import GAUSSIANS, LEAVES

FRAMES_AN_HOUR = 360_000


@pytest.mark.parametrize(("hours", "leaves", "gaussians"), [(100, 4200, 40_000), (960, 7000, 150_000)])
def test_large_corpora_get_about_the_sizes_of_kaldis_librispeech_recipe(hours, leaves, gaussians):
    assert LEAVES.at(hours * FRAMES_AN_HOUR) == pytest.approx(leaves, rel=0.05)
    assert GAUSSIANS.at(hours * FRAMES_AN_HOUR) == pytest.approx(gaussians, rel=0.25)
