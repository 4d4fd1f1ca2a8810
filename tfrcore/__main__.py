"""Run the command line as ``python -m tfrcore``."""

import sys

from tfrcore.cli import main

if __name__ == "__main__":
    sys.exit(main())
