import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastinexp as fx

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def result_with(history, initial_residual=5.0):
    return fx.Result(
        status=fx.Status.NO_ROOT_FOUND, message="Costs $1 ^ $.", history=history, initial_residual=initial_residual
    )


def test_panels_show_the_history():
    history = [fx.Step(2.0, 0.5, 0.1, 7, 3, linear_solver="lsqr"), fx.Step(1e-9, 0.01, 0.2, 40, 0, attempt=1)]
    residual, forcing, work = result_with(history).plot().axes
    assert_array_equal(residual.lines[0].get_xydata(), [[0, 5], [1, 2], [2, 1e-9]])
    assert_array_equal([line.get_ydata() for line in forcing.lines[:2]], [[0.5, 0.01], [0.1, 0.2]])
    assert [bar.get_height() for bar in work.patches] == [7, 40, 3, 0]
    assert residual.get_yscale() == "log"
    assert [text.get_text() for text in residual.get_legend().texts] == ["restart"]


# What pyparsing deprecates in an old matplotlib counts as a UserWarning too.
@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning:(matplotlib|pyparsing)")
@pytest.mark.parametrize("initial_residual", [0.0, np.nan, np.inf, 1e300])
@pytest.mark.parametrize("history", [[], [fx.Step(0.0), fx.Step(np.inf)]])
def test_awkward_histories_draw_without_warnings(history, initial_residual):
    image = io.BytesIO()
    result_with(history, initial_residual).plot().savefig(image, format="svg")
    assert b"<svg" in image.getvalue()


def test_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result_with([]).plot()
