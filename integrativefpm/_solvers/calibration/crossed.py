"""The former name of `Matrix`."""

from ..split_matrix import Matrix as Products

__all__ = ["Products"]
