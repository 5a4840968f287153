"""Example problems with known answers, for docs, tests and benchmarks."""

from fastinexp.gallery.absolute_value import cave

__all__ = ["cave"]
