"""Example problems with known answers, for docs, tests and benchmarks."""

from fastinexp.gallery.absolute_value import cave
from fastinexp.gallery.complementarity import american_put, contact, market, obstacle
from fastinexp.gallery.equations import bratu

__all__ = ["american_put", "bratu", "cave", "contact", "market", "obstacle"]
