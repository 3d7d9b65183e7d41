"""Where the package's copy of the SQLite extension lies."""

import errno
import sys
from pathlib import Path

from deltaemg import _core


def sqlite_extension_path() -> str:
    """The file for `sqlite3.Connection.load_extension`, or for the shell's `.load`.

    It shares this package's SQLite, so one process may use a store through both.
    """
    suffix = ".dylib" if sys.platform == "darwin" else ".so"
    path = Path(_core.__file__).with_name(f"deltaemg_sqlite{suffix}")
    if not path.exists():
        reason = "this package was built without the extension, which needs SQLite 3.38's headers"
        raise FileNotFoundError(errno.ENOENT, reason, str(path))
    return str(path)
