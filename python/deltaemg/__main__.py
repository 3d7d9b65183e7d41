"""The `deltaemg` command: the C++ program, run inside this process."""

import os
import signal
import sys

from deltaemg import _codecs, _core


def main() -> int:
    """Run the command line, and return its exit status."""
    # Undo Python's own handling, so that the program sees signals as it does when it stands alone.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    return _core.run_program([os.fsencode(argument) for argument in sys.argv[1:]], _codecs)


if __name__ == "__main__":
    sys.exit(main())
