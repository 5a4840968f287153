"""`python -m fastinexp` is the `fastinexp` command."""

import sys

from fastinexp.cli import main

if __name__ == "__main__":
    sys.exit(main())
