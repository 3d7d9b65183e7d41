"""The `deltaemg` command: the C++ program, run inside this process."""

import sys

from deltaemg import _core


def main() -> int:
    """Run the command line, and return its exit status."""
    return _core.run_program(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
