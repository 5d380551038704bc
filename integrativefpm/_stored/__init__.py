"""What a pickle holds, and how the pickles of earlier releases open.

Every pickle since format 2 calls ``integrativefpm._stored.load``, so that name must stay.
"""

from .tree import FORMAT, load, stored

__all__ = ["FORMAT", "load", "stored"]
