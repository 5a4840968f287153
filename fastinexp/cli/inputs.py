"""Reads the files that the arguments name, and tells the user what was inferred about them."""

import math
import os
from argparse import Namespace

import numpy as np

from fastinexp.arrays import Array
from fastinexp.cli.readers import InputError, Labels, Source, Values, read, split_name
from fastinexp.cli.readers.numbers import parse_number
from fastinexp.cli.terminal import say

_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
_FILE_FLAGS = ("header", "no_header", "index", "no_index")


class Inputs:
    """The matrix must be read first: its labels set the order of all the rest."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        self._labels = Labels(ignored=getattr(arguments, "ignore_labels", False))
        self._problem_files: list[str] = []
        self._unused_flags = {(flag, name) for flag in _FILE_FLAGS for name in getattr(arguments, flag, ())}

    def system(self, matrix_name: str, vector_name: str) -> tuple[Values, Array]:
        source = self._source(self._arguments.matrix, (matrix_name,))
        matrix = self._read(source)
        if self._arguments.vector is not None:
            return matrix, self._vector(self._arguments.vector, (vector_name,), matrix.shape[0])
        advice = f"give a second file for {vector_name}, or one file that holds both"
        if not source.has_variables:  # A column of the matrix itself may well have the vector's name.
            raise InputError(advice)
        try:
            path, _ = split_name(self._arguments.matrix)
            return matrix, self._vector(f"{path}:{vector_name}", (vector_name,), matrix.shape[0])
        except InputError as error:
            raise InputError(f"{advice}. {error}") from None

    def matrix(self, argument: str, name: str) -> Values:
        return self._read(self._source(argument, (name,)))

    def bounds(self, size: int, default_lb: float) -> tuple[Array, Array]:
        lb, ub = self._arguments.lb, self._arguments.ub
        return (
            np.full(size, default_lb) if lb is None else self._number_or_file(lb, ("lb",), size),
            np.full(size, math.inf) if ub is None else self._number_or_file(ub, ("ub",), size),
        )

    def start(self, size: int) -> Array | None:
        return None if self._arguments.x0 is None else self._number_or_file(self._arguments.x0, ("x0", "x"), size)

    def check_flags(self) -> None:
        for flag, name in sorted(self._unused_flags):
            raise InputError(f"--{flag.replace('_', '-')} must name one of the input files, not {name!r}")

    def check_not_overwritten(self, *outputs: str | None) -> None:
        for output in filter(os.path.isfile, filter(None, outputs)):
            if any(path != "-" and os.path.samefile(path, output) for path in self._problem_files):
                raise InputError(f"{output}: holds the problem itself, and will not be overwritten")

    def _number_or_file(self, argument: str, roles: tuple[str, ...], size: int) -> Array:
        value = None if "," in argument else parse_number(argument, ".")
        return self._vector(argument, roles, size) if value is None else np.full(size, value)

    def _vector(self, argument: str, roles: tuple[str, ...], size: int) -> Array:
        return np.asarray(self._read(self._source(argument, roles, size)))

    def _source(self, argument: str, roles: tuple[str, ...], size: int | None = None) -> Source:
        path, variable = split_name(argument)
        if roles[0] != "x0":  # a start may well be replaced by the solution
            self._problem_files.append(path)
        source = Source(path, roles, size, variable, _DECIMAL_MARKS[self._arguments.decimal])
        source.allow_infinite = roles[0] in ("lb", "ub")
        source.header, source.index = self._said("header", source), self._said("index", source)
        return source

    def _said(self, part: str, source: Source) -> bool | None:
        """What --header or --no-header, say, has told of this file, or of this sheet of it."""
        answers = set()
        sheets = (source.variable, source.variable.partition(":")[0]) if source.variable else source.roles
        for flag in (part, f"no_{part}"):
            for name in getattr(self._arguments, flag):
                path, sheet = split_name(name)
                if sheet in (None, *sheets) and os.path.realpath(path) == os.path.realpath(source.path):
                    answers.add(flag == part)
                    self._unused_flags.discard((flag, name))
        if len(answers) > 1:
            raise source.error(f"is named by both --{part} and --no-{part}")
        return answers.pop() if answers else None

    def _read(self, source: Source) -> Values:
        array = read(source, self._labels)
        if not self._arguments.quiet:
            for note in source.notes:
                say(source.message(note))
        for warning in source.warnings:
            say(f"fastinexp: warning: {warning}")
        return array
