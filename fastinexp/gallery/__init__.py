"""Example problems with known answers, for docs, tests and benchmarks."""

from fastinexp.gallery.absolute_value import cave
from fastinexp.gallery.complementarity import american_put, contact, market, obstacle

__all__ = ["american_put", "cave", "contact", "market", "obstacle"]
