"""Who may use a file, so that the one that supersedes it can have the same."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_ACL = "system.posix_acl_access"
_NO_ACL = (errno.ENODATA, errno.ENOTSUP)


class Access(NamedTuple):
    """A file's mode, owner, group and access control list."""

    mode: int
    owner: int
    group: int
    acl: bytes | None

    @staticmethod
    def of(paths: list[Path]) -> "Access | None":
        """That of the first that exists."""
        for path in paths:
            with suppress(FileNotFoundError):
                status = path.stat()
                return Access(status.st_mode & 0o777, status.st_uid, status.st_gid, _acl_of(path))
        return None

    def give_to(self, path: Path) -> None:
        """The file must be the writer's own, and closed to others."""
        # Only root may give a file away, but others may still set its group.
        for pair in (-1, self.group), (self.owner, -1):
            with suppress(OSError):
                os.chown(path, *pair)
        mode, acl = self.mode, self.acl
        if path.stat().st_gid != self.group:  # Another group gets no more than everyone had.
            mode, acl = mode & ~0o070 | mode & (mode << 3) & 0o070, None
        if sys.platform == "linux":
            if acl is not None:
                os.setxattr(path, _ACL, acl)
            elif _acl_of(path) is not None:  # From the folder's default.
                os.removexattr(path, _ACL)
        with suppress(PermissionError):  # Some file systems have no modes.
            path.chmod(mode)


def _acl_of(path: Path) -> bytes | None:
    if sys.platform == "linux":
        try:
            return os.getxattr(path, _ACL)
        except OSError as error:
            if error.errno not in _NO_ACL:
                raise
    return None
