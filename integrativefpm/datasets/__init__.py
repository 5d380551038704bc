"""Pairs of samples from populations whose mean is known. Nothing is downloaded."""

from ._dataset import Dataset
from ._districts import districts
from ._rand import rand_health
from ._simulated import chen_li_wu, yang_kim_song

__all__ = ["Dataset", "chen_li_wu", "districts", "rand_health", "yang_kim_song"]
