"""The `deltaemg` command: the C++ program, run inside this process."""

import os
import sys

from deltaemg import _codecs, _core


def main() -> int:
    """Run the command line, and return its exit status."""
    return _core.run_program([os.fsencode(argument) for argument in sys.argv[1:]], _codecs)


if __name__ == "__main__":
    sys.exit(main())
