"""The command as a user runs it. Most tests call `main`; those about processes start a real one."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, splu, svds

import fastinexp as fx
from benchmarks.public_data import data_files
from benchmarks.sparse_files import loadmat, mmread
from fastinexp.cli import main
from fastinexp.cli.arguments import build_parser
from fastinexp.cli.terminal import announce_compilation

A = np.array([[5.0, 1, 0], [1, 6, -2], [0, -1, 7]])
X = np.array([1 / 3, -2, np.pi])
ROOT = Path(__file__).resolve().parents[2]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals, modes and links")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def x(self):
        assert self.code == 0, self.err
        return np.array([float(line) for line in self.out.splitlines()])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", sp.coo_array(A))
    np.savetxt("b.txt", A @ X - np.abs(X))
    return tmp_path


@pytest.fixture
def command(capsys):
    def run(line):
        try:
            code = main(line.split() if isinstance(line, str) else line)
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run


def start(*words, **streams):
    # A background job inherits an ignored SIGINT, so the child restores Python's handler first.
    script = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    script += "runpy.run_module('fastinexp', run_name='__main__')"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.Popen([sys.executable, "-c", script, *words], **streams)


def test_demo(command):
    outcome = command("demo -n 300 --seed 4")
    assert_allclose(outcome.x, fx.gallery.cave(300, seed=4).x, rtol=1e-9)
    assert "Solved" in outcome.err


def test_x_is_printed_at_full_precision(command):
    outcome = command("ave A.mtx b.txt")
    assert_allclose(outcome.x, X, rtol=1e-13)
    assert_array_equal(outcome.x, fx.solve_ave(sp.csr_array(A), np.loadtxt("b.txt")).x)
    assert "residual" in outcome.err
    assert command("ave A.mtx b.txt -q") == (0, outcome.out, "")


@pytest.mark.parametrize(
    ("flags", "root"),
    [
        ("--lb 0", 1),
        ("--lb -1e1 --ub -.5", -1),
        ("--lb -inf --ub ub.txt", -1),
        ("--budget 2", 1),
        ("--budget 2 --ub 1.5", 1),
        ("--x0 -3", -1),
        ("--x0 3 --tol 1e-9 --maxiter 5 --time-limit 600 --method local --linear-solver direct", 1),
    ],
)
def test_flags_choose_between_two_roots(command, flags, root):
    np.savez("p.npz", A=[[0.0]], b=[-2.0], B=[[2.0]])  # -2|x| = -2
    Path("ub.txt").write_text("ub\n-0.5\n")
    assert_allclose(command(f"ave p.npz --B p.npz {flags}").x, [root])


def test_lcp(command):
    M = [[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]]
    scipy.io.savemat("p.mat", {"K": np.array(M, float), "load": [2.0, 2, -2, -6]})
    assert_allclose(command("lcp p.mat:K p.mat:load").x, [2.8, 0, 0.8, 1.2], atol=1e-12)
    np.savez("box.npz", M=np.eye(3), q=[5, -0.5, -5])
    assert_allclose(command("lcp box.npz --lb -1 --ub 2").x, [-1, 0.5, 2])


def test_labels_and_the_flags_that_settle_a_table(command):
    Path("A.csv").write_text(",y,x\nx,0,3\ny,5,0\n")
    Path("b.csv").write_text("name,b\ny,8\nx,2\n")
    outcome = command("ave A.csv b.csv")
    assert_allclose(outcome.x, [1, 2])
    assert "b.csv: entries put in order" in outcome.err
    assert_allclose(command("ave A.csv b.csv --ignore-labels --lb 0").x, [1, 3])
    Path("b.csv").write_text("0\n2\n8\n")
    Path("lb.csv").write_text("0\n0.5\n")
    assert "--header b.csv or --no-header b.csv" in command("ave A.csv b.csv").err
    assert_allclose(command("ave A.csv b.csv --lb lb.csv --header b.csv --no-header ./lb.csv").x, [1, 2])
    assert "named by both" in command("ave A.csv b.csv --header b.csv --no-header b.csv").err


def test_one_workbook_holds_the_problem(command):
    with pd.ExcelWriter("p.xlsx") as book:
        pd.DataFrame(A).to_excel(book, sheet_name="A")
        pd.Series(A @ X - np.abs(X)).to_excel(book, sheet_name="b")
    assert_allclose(command("ave p.xlsx").x, X)
    assert_allclose(command("ave p.xlsx:A p.xlsx:b --index p.xlsx:b").x, X)


def test_a_column_of_the_matrix_is_not_its_vector(command):
    pd.DataFrame(A, columns=list("abc")).to_csv("A.csv")
    assert "give a second file for b" in command("ave A.csv").err


@pytest.mark.parametrize("suffix", ["", ".txt", ".csv", ".npy", ".npz", ".mat", ".mtx", ".MTX.gz", ".json"])
def test_output_reads_back_as_a_start(command, suffix):
    expected = command("ave A.mtx b.txt").x
    assert command(f"ave A.mtx b.txt -o x{suffix}")[:2] == (0, "")
    report = json.loads(command(f"ave A.mtx b.txt --x0 x{suffix} --json").out)
    assert_array_equal(report["x"], expected)
    assert report["nit"] == 0
    readers = {
        ".npy": np.load,
        ".mtx": mmread,
        ".mat": lambda path: loadmat(path)["x"],
        ".csv": np.loadtxt,
    }
    if suffix in readers:
        assert_array_equal(readers[suffix](f"x{suffix}").ravel(), expected)


@pytest.mark.parametrize(("flags", "code"), [("b.txt --budget 1", 1), ("b.txt --time-limit 0", 1), ("none.txt", 2)])
def test_failed_run_leaves_the_output_alone(command, folder, flags, code):
    Path("x.txt").write_text("earlier")
    assert command(f"ave A.mtx {flags} -o x.txt")[:2] == (code, "")
    assert Path("x.txt").read_text() == "earlier"
    assert len(list(folder.iterdir())) == 3


def test_full_disk_leaves_the_output_alone(command, folder, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    Path("x.txt").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    assert "x.txt: cannot be written: no space" in command("ave A.mtx b.txt -o x.txt").err
    assert Path("x.txt").read_text() == "earlier"
    assert len(list(folder.iterdir())) == 3


@posix_only
def test_output_keeps_links_and_permissions(command):
    Path("real.txt").touch(0o600)
    Path("link.txt").symlink_to("real.txt")
    command("ave A.mtx b.txt -o link.txt")
    assert Path("link.txt").is_symlink()
    assert Path("real.txt").stat().st_mode & 0o777 == 0o600
    assert_allclose(np.loadtxt("real.txt"), X)


def test_json_is_strict_and_holds_the_best_point(command):
    np.savez("p.npz", A=[[1e308]], b=[1.0])
    outcome = command("ave p.npz --lb 1e10 --json")
    report = json.loads(outcome.out, parse_constant=pytest.fail)
    assert (outcome.code, report["success"], report["x"], report["residual"]) == (1, False, [1e10], None)
    assert "Not solved" in outcome.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "usage"),
        ("ave none.mtx b.txt", "none.mtx: no such file"),
        ("ave . b.txt", ".: "),
        ("ave b.txt A.mtx", "b.txt: A must be a square matrix"),
        ("ave A.mtx", "give a second file for b"),
        ("ave A.mtx b.txt --budget -1", "--budget: must be"),
        ("ave A.mtx b.txt --tol nan", "--tol: must be"),
        ("ave A.mtx b.txt --maxiter 1.5", "--maxiter: must be a whole number"),
        ("ave A.mtx b.txt --lb 2 --ub 1", "lb"),
        ("lcp A.mtx b.txt --x0 nan", "x0"),
        ("ave A.mtx b.txt -o none/x.txt", "does not exist"),
        ("ave A.mtx b.txt -o .", "is a folder"),
        ("ave A.mtx b.txt -o x.xlsx", "cannot write .xlsx"),
        ("ave A.mtx b.txt -o b.txt", "will not be overwritten"),
        ("ave A.mtx b.txt --plot x.doc", "cannot draw"),
        ("ave A.mtx b.txt --header yes", "--header must name one of the input files"),
        ("demo -n 0", "n must be at least 1"),
    ],
)
def test_bad_input(command, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert message in err


def test_plot(command, monkeypatch):
    assert command("ave A.mtx b.txt --budget 1 --plot history.png").code == 1
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    code, out, err = command("ave A.mtx b.txt --plot other.png")
    assert (code, out) == (2, "")
    assert "pip install matplotlib" in err


def test_compilation_is_announced_once(capsys):
    with announce_compilation(enabled=True):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == 1


def test_manual_lists_every_flag():
    manual = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = {flag for parser in commands.values() for flag in parser._option_string_actions} - {"-h"}
    assert not {flag for flag in flags if f"`{flag}" not in manual and f" {flag}`" not in manual}


@posix_only
def test_second_process_compiles_nothing_and_shows_progress_on_a_terminal(command):
    command("ave A.mtx b.txt")
    screen, terminal = os.openpty()
    process = start("ave", "A.mtx", "-", stdin=subprocess.PIPE, stderr=terminal)
    out, _ = process.communicate(Path("b.txt").read_bytes())
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen), os.close(terminal)
    assert_allclose(np.array(out.split(), float), X)
    assert "Compiling" not in shown
    assert shown.index("residual") < shown.index("Solved")


def test_closed_pipe_ends_quietly():
    with start("ave", "A.mtx", "b.txt", "-q") as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@posix_only
def test_interrupt_ends_quietly_and_writes_nothing():
    os.mkfifo("slow.txt")
    with start("ave", "A.mtx", "slow.txt", "-o", "x.txt") as process, open("slow.txt", "w"):
        process.send_signal(signal.SIGINT)
        assert process.communicate() == (b"", b"")
    assert process.returncode == -signal.SIGINT
    assert not Path("x.txt").exists()


def square_matrices():
    return [path for path in data_files("matrices/*.mtx.gz") if len(set(scipy.io.mminfo(path)[:2])) == 1]


@pytest.mark.parametrize("path", square_matrices(), ids=lambda path: path.name)
def test_equations_on_public_matrices(command, path):
    matrix = sp.csc_array(mmread(path), dtype=float)
    factor, random = splu(matrix), np.random.default_rng(0)
    inverse = LinearOperator(matrix.shape, factor.solve, lambda y: factor.solve(y, "T"), dtype=float)
    matrix *= 4 * svds(inverse, 1, tol=1e-2, v0=np.ones(matrix.shape[0]), return_singular_vectors=False)[0]
    solution = random.uniform(0.1, 300, matrix.shape[0])
    b = matrix @ solution - solution
    scipy.io.mmwrite("A.mtx", matrix, precision=17, symmetry="general")
    scipy.io.mmwrite("b.mtx", b[:, None], precision=17)
    x = command(["ave", "A.mtx", "b.mtx", "--budget", str(solution.sum())]).x
    assert x.min() >= 0 and x.sum() <= solution.sum() * (1 + 1e-14)
    assert np.linalg.norm(matrix @ x - np.abs(x) - b) <= 1e-13 * np.linalg.norm(abs(matrix) @ solution)


KEYED = {"y": {"y": 3, "x": 0}, "x": {"y": 0, "x": 5}}


@pytest.mark.parametrize(
    ("matrix", "vector", "doubtful"),
    [
        (KEYED, [2, 8], "A.json"),
        (KEYED, {"0": 2, "1": 8}, "A.json"),
        (list(KEYED.values()), [2, 8], "A.json"),
        ({"q": KEYED["y"], "p": KEYED["x"]}, {"x": 8, "y": 2}, "A.json"),
        ([[3, 0], [0, 5]], {"y": 2, "x": 8}, "b.json"),
        (KEYED, {"x": 8, "y": 2}, None),
        ([[3, 0], [0, 5]], {"1": 8, "0": 2}, None),
        ([{"name": "y", "x": 0, "y": 3}, {"name": "x", "x": 5, "y": 0}], [2, 8], None),
        ({"index": ["y", "x"], "columns": ["y", "x"], "data": [[3, 0], [0, 5]]}, [2, 8], None),
    ],
)
def test_a_warning_when_the_order_of_json_keys_decides(command, matrix, vector, doubtful):
    Path("A.json").write_text(json.dumps(matrix))
    Path("b.json").write_text(json.dumps(vector))
    outcome = command("ave A.json b.json -q")
    assert_allclose(outcome.x, [1, 2])
    if doubtful is None:
        assert not outcome.err
    else:
        assert outcome.err.count("warning") == 1 and f"{doubtful}: its keys" in outcome.err
        confirmed = command("ave A.json b.json -q --ignore-labels")
        assert confirmed.code == 0 and not confirmed.err
