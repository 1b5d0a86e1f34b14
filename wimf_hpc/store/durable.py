"""Writes that survive a crash, and locks that end with their holder."""

import errno
import fcntl
import os
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from wimf_hpc.errors import WimfError

CLAIM_SECONDS = 120
_REMEDIES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space or raise the quota",
    errno.EFBIG: "Raise the limit on the size of files",
}


class Busy(WimfError):
    """A live process holds the lock."""


class WriteError(WimfError):
    """The output cannot be written."""


def flush(path: Path) -> None:
    """Force a file's contents, or a folder's list of names, onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some network file systems cannot flush a folder.
            raise
    finally:
        os.close(descriptor)


def flush_tree(folder: Path) -> None:
    """Flush everything under a folder, and the folder's own name."""
    for path in (*folder.rglob("*"), folder, folder.absolute().parent):
        flush(path)


@contextmanager
def replacing(path: Path, *, alone: bool = False) -> Iterator[Path]:
    """Gives a file to write, which then takes the place of `path`.

    That leaves the old file or the whole new one, whenever the process or the machine dies.
    A writer that is `alone`, thanks to a lock, reuses the temporary file that a kill left.
    """
    if not alone and (path.is_symlink() or path.is_char_device() or path.is_fifo()):
        yield path  # A user's output such as /dev/stdout, which must stay what it is.
        return
    partial = path.with_name(f".{path.name}.{'' if alone else uuid.uuid4().hex}partial")
    try:
        yield partial
        flush(partial)
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    flush(path.parent)


def refuse_foreign(path: Path, mark: bytes, kind: str) -> None:
    """An output may replace only an empty file, or one that has `mark` near its start."""
    is_stream = path.absolute().parent in (Path("/dev"), Path("/dev/fd"))  # Such as /dev/stdout.
    if path.is_file() and not is_stream:
        with writing(path), path.open("rb") as stream:
            start = stream.read(1024)
        if start and mark not in start:
            raise WriteError(
                f"{path} exists and is not {kind} by wimf-hpc, so it is left alone. Choose "
                "another output, or remove it."
            )


def write_atomically(path: Path, content: bytes | memoryview, *, alone: bool = False) -> None:
    with replacing(path, alone=alone) as partial:
        partial.write_bytes(content)


@contextmanager
def writing(target: object) -> Iterator[None]:
    """Turn a full disk or a lack of permission into an error that users can act on."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Mend that or choose another output")
        raise WriteError(
            f"Cannot write {target}: {error.strerror or error}. {remedy}, then run the same "
            "command again. What was stored before is safe."
        ) from error


@contextmanager
def locked(path: Path, *, shared: bool = False, busy: str | None = None) -> Iterator[None]:
    """Hold a lock on the file `path`, which is made if need be and may stay for ever.

    The system drops the lock when its holder dies. If another holds it, wait; or, given the
    message `busy`, raise Busy.
    """
    mode = (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (fcntl.LOCK_NB if busy else 0)
    with writing(path.parent):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            raise Busy(busy) from None
        except OSError as error:
            raise WriteError(
                f"Cannot lock {path}: {error.strerror}. Write to a file system that has locks "
                "(Lustre needs the mount option flock)."
            ) from error
        yield
    finally:
        os.close(descriptor)


@contextmanager
def locked_across_hosts(path: Path) -> Iterator[None]:
    """Wait for a lock that is held for seconds at most, and that binds other hosts too.

    On some cluster file systems (GPFS, BeeGFS, Lustre with localflock) locks silently stop at
    the host, but creating a file is atomic on all. So the holder also creates a claim.
    """
    claim = path.with_suffix(".claim")
    with locked(path):
        while True:
            try:
                stream = claim.open("x")
                break
            except FileExistsError:
                _wait_or_clear(claim)
        try:
            with stream:
                stream.write(socket.gethostname())
            yield
        finally:
            claim.unlink(missing_ok=True)


def _wait_or_clear(claim: Path) -> None:
    with suppress(FileNotFoundError):
        host, age = claim.read_text(), time.time() - claim.stat().st_mtime
        # We hold the lock, so a claimant on this host is dead. So is one that never signed.
        if host == socket.gethostname() or age > (CLAIM_SECONDS if host else 3):
            claim.unlink()
        else:
            time.sleep(0.05)
