"""The folders with a manifest, in which shards are saved."""

import errno
import fcntl
import os
import stat
import struct

import numpy as np
import pytest

from deltaemg import Index, _folder


def save(folder, rows=1):
    with _folder.saving(folder, "test", 1, {}, _folder.Saves(), False) as (target,):
        target.save(Index.build(np.eye(rows, 2)), False)


def load(folder):
    (path,), _, hold = _folder.load(folder, "test", _folder.Saves())
    rows = len(Index.load(path))
    hold.release()
    return rows


def test_a_folder_that_cannot_be_synced(tmp_path, monkeypatch):
    def fsync(descriptor, original=os.fsync):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "not for folders")
        original(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    for _ in range(2):
        save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(not hasattr(os, "setxattr"), reason="Linux keeps ACLs in extended attributes")
def test_saving_again_keeps_an_access_control_list(tmp_path):
    name, nobody = "system.posix_acl_access", 2**32 - 1
    # The owner may write, the user 1234 may read, and the group and others may do nothing.
    entries = [(1, 6, nobody), (2, 4, 1234), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    save(tmp_path)
    try:
        for path in tmp_path.iterdir():
            os.setxattr(path, name, acl)
    except OSError as error:
        pytest.skip(f"this file system has no ACLs: {error}")
    save(tmp_path)
    assert [os.getxattr(path, name) for path in tmp_path.iterdir()] == [acl] * 2


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664])
def test_saving_again_keeps_mode_owner_and_group(tmp_path, monkeypatch, mode):
    def access(path):
        status = path.stat()
        return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid

    def save_index(index, path, original=Index.save, **options):
        original(index, path, **options)
        assert access(path)[0] & 0o077 & ~mode == 0  # Not even for a moment.

    save(tmp_path)
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    for path in tmp_path.iterdir():
        os.chown(path, *owner)
        path.chmod(mode)
    monkeypatch.setattr(Index, "save", save_index)
    save(tmp_path)
    assert list(map(access, tmp_path.iterdir())) == [(mode, *owner)] * 2


@pytest.mark.parametrize(
    ("owner", "step", "expected"),
    [(os, "open", 2), (fcntl, "flock", 2), (Index, "load", 1)],
)
def test_a_save_at_any_step_of_a_load(tmp_path, monkeypatch, owner, step, expected):
    def save_first(*arguments, **options):
        monkeypatch.undo()
        save(tmp_path, rows=2)
        return getattr(owner, step)(*arguments, **options)

    save(tmp_path)
    monkeypatch.setattr(owner, step, save_first)
    assert load(tmp_path) == expected
    save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("locks", ["as on NFS", "none"])
def test_old_files_go_on_other_file_systems(tmp_path, monkeypatch, locks):
    def flock(file, operation, original=fcntl.flock):
        if locks == "none":
            raise OSError(errno.ENOLCK, "no locks")
        writable = fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        if operation & fcntl.LOCK_EX and not writable:
            raise OSError(errno.EBADF, "not open for writing")
        original(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    for _ in range(2):
        save(tmp_path)
        assert load(tmp_path) == 1
    assert len(list(tmp_path.iterdir())) == 2


def test_a_failed_save_leaves_the_old_one(tmp_path, monkeypatch):
    save(tmp_path)
    before = sorted(tmp_path.iterdir())
    monkeypatch.setattr(Index, "save", lambda _, path, **__: path.write_text("half") / 0)
    with pytest.raises(ZeroDivisionError):
        save(tmp_path, rows=2)
    assert sorted(tmp_path.iterdir()) == before and load(tmp_path) == 1


def test_a_save_deletes_what_a_killed_one_left(tmp_path):
    save(tmp_path)
    for name in f"0-{'0' * 32}.demg", f"{'0' * 32}.partial":
        (tmp_path / name).write_text("rows that are gone")
    save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
