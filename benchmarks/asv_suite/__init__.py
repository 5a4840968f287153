"""The benchmarks that asv follows from commit to commit. Each file must import with any release of the package."""

import sys
from importlib import import_module
from pathlib import Path

# For the models in `benchmarks`. It goes last, so that the checkout does not hide the version that is being measured.
sys.path.append(str(Path(__file__).parents[2]))


def needs(module: str) -> None:
    """Called from `setup`, this makes asv skip a commit that is too old to have this part of the package."""
    try:
        import_module(f"fastinexp.{module}")
    except ImportError:
        raise NotImplementedError(f"this version has no {module}") from None
