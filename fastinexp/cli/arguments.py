"""The commands and their flags."""

import argparse
import math
import re
import sys
from collections.abc import Sequence

from fastinexp import __version__
from fastinexp.cli.readers.numbers import parse_number

_FILES = """\
A file may be Matrix Market, Harwell-Boeing, .npy, .npz, MATLAB .mat, Excel .xlsx, JSON, delimited text or a printed
array, compressed or not; - is standard input. FILE:NAME takes one variable, sheet or column from a file.
x goes to standard output, in the order of the matrix's rows, and the summary to standard error.
Exit codes: 0 solved, 1 not solved, 2 bad input."""
_CACHE = "Kernels are kept in the installed package, or in the folder that NUMBA_CACHE_DIR names."
_NEGATIVE = re.compile(r"-(?:[\d.]|inf)", re.IGNORECASE)


def _amount(text: str) -> float:
    value = None if "," in text else parse_number(text, ".")
    if value is None or not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number, at least 0, like 2.5 or 1e-8, not {text!r}")
    return value


def _count(text: str) -> int:
    value = _amount(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(value)


def _add_problem_flags(parser: argparse.ArgumentParser, default_lb: str) -> None:
    add = parser.add_argument
    add("--lb", metavar="VALUE|FILE", help=f"lower bounds (default: {default_lb})")
    add("--ub", metavar="VALUE|FILE", help="upper bounds (default: none)")
    add("--x0", "--start", metavar="VALUE|FILE", help="the start, such as an earlier solution")
    add = parser.add_argument_group("tables that have two readings").add_argument
    add("--decimal", choices=("point", "comma"), help="the decimal mark of all text files")
    for flag, meaning in (
        ("--header", "first row is a header, though it holds numbers"),
        ("--no-header", "first row of numbers is data"),
        ("--index", "first column is labels, though it holds numbers"),
        ("--no-index", "first column of numbers is data"),
    ):
        add(flag, action="append", default=[], metavar="FILE", help=f"this file's {meaning}")
    add("--ignore-labels", action="store_true", help="take every file in its own order, whatever its labels say")


def _add_common_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--tol", type=_amount, metavar="T", help="bound on the residual's 2-norm (default: near full precision)")
    add("--maxiter", type=_count, metavar="N", help="limit on Newton steps")
    add("--time-limit", type=_amount, metavar="SECONDS", help="limit on the time of the solve")
    add("--method", choices=("auto", "local"), help="local is the published method, with no safeguards")
    add("--linear-solver", choices=("auto", "lsqr", "gmres", "direct"), help="how each step is solved")
    output = parser.add_argument_group("output")
    add = output.add_argument
    add("-o", "--output", metavar="FILE", help="write a solution here: .npy, .npz, .mat, .mtx, .json or text")
    add("--json", action="store_true", help="print the whole result as JSON in place of x")
    add("--plot", metavar="FILE", help="draw the history as .png, .svg or .pdf (needs matplotlib)")
    add = output.add_mutually_exclusive_group().add_argument
    add("-v", "--verbose", action="store_true", help="show progress even when not on a terminal")
    add("-q", "--quiet", action="store_true", help="print only failures and warnings on standard error")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastinexp",
        description="Solve absolute value equations and linear complementarity problems.",
        epilog="Try 'fastinexp demo', or 'fastinexp COMMAND --help'.",
    )
    parser.add_argument("--version", action="version", version=f"fastinexp {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, epilog: str | None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)

    demo = command("demo", "solve a generated A x - |x| = b over x >= 0, sum(x) <= d, and check the answer", None)
    demo.add_argument("-n", type=_count, default=5000, help="number of unknowns (default: 5000)")
    demo.add_argument("--seed", type=_count, default=0, help="seed of the generator (default: 0)")

    ave = command("ave", "solve A x - B|x| = b, within bounds and a budget", _FILES)
    ave.add_argument("matrix", metavar="A", help="file with the square matrix A")
    ave.add_argument("vector", metavar="b", nargs="?", help="file with the vector b (default: the same file)")
    ave.add_argument("--B", dest="B", metavar="FILE", help="file with the matrix B (default: the identity)")
    ave.add_argument("--budget", type=_amount, metavar="D", help="keep x >= 0 and sum(x) <= D")
    _add_problem_flags(ave, "none")

    lcp = command("lcp", "find lb <= x <= ub complementary to M x + q", _FILES)
    lcp.add_argument("matrix", metavar="M", help="file with the square matrix M")
    lcp.add_argument("vector", metavar="q", nargs="?", help="file with the vector q (default: the same file)")
    _add_problem_flags(lcp, "0")

    for subparser in (demo, ave, lcp):
        _add_common_flags(subparser)

    ahead = command("compile", "compile every kernel now, so that no solve waits for it", _CACHE)
    ahead.add_argument("-q", "--quiet", action="store_true", help="print only failures")
    return parser


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        # argparse would take the -1e3 of "--lb -1e3" for a flag.
        if _NEGATIVE.match(word) and words and re.fullmatch(r"--[\w-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = build_parser()
    if not words:
        parser.exit(2, parser.format_help())
    return parser.parse_args(words)
