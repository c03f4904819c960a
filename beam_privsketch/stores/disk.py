"""Files on a local or mounted file system."""

import contextlib
import errno
import functools
import io
import os
import secrets
import stat
from collections.abc import Iterator
from typing import BinaryIO

from beam_privsketch.errors import ReleaseError, StoreError
from beam_privsketch.releases.avro import check_size

_NO_LINKS = {errno.EPERM, errno.ENOSYS, errno.EOPNOTSUPP, errno.EXDEV, errno.EMLINK, errno.EINVAL}
_ABSENT = (FileNotFoundError, NotADirectoryError)


@contextlib.contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot {action}: {error.strerror or error}") from error


def _sync_folder(folder: str) -> None:
    # Without this a power cut could lose a name that readers have seen. Some systems cannot do it.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@functools.cache
def _has_nameless_files() -> bool:
    return hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd")


@contextlib.contextmanager
def _unpublished(folder: str) -> Iterator[tuple[BinaryIO, str]]:
    """A new file and a path to link it from. On Linux it has no name, so a kill leaves no second draw."""
    if _has_nameless_files():
        try:
            descriptor = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
        except OSError:
            pass  # NFS, for one, has no nameless files
        else:
            with open(descriptor, "wb", io.DEFAULT_BUFFER_SIZE) as file:
                yield file, f"/proc/self/fd/{descriptor}"
            return
    temporary = os.path.abspath(os.path.join(folder, f".{secrets.token_hex(8)}.partial"))
    try:
        with open(temporary, "xb") as file:
            yield file, temporary
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _link(file: BinaryIO, source: str, path: str) -> bool:
    try:
        # The source is absolute, so the descriptor is unused; it makes Python call linkat, which follows it.
        os.link(source, path, src_dir_fd=file.fileno() if source.startswith("/proc/") else None)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_LINKS:
            raise
        raise StoreError(
            f"the file system of {path} has no hard links, so it cannot create a file atomically and a retry "
            "could publish noise twice; use a local disk or NFS, or name a bucket as s3:// or gs://"
        ) from None
    return True


class LocalFiles:
    def create(self, path: str, data: bytes) -> bool:
        """The name appears only once the bytes are on disk, and a link never replaces a file."""
        folder = os.path.dirname(path)
        with _explained(f"write {path}"):
            if not os.path.isdir(folder):
                with contextlib.suppress(FileExistsError):  # opening then says "Not a directory"
                    os.makedirs(folder, exist_ok=True)
            with _unpublished(folder) as (file, source):
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
                created = _link(file, source, path)
        _sync_folder(folder)
        return created

    def read(self, path: str, head: int | None = None) -> bytes | None:
        with _explained(f"read {path}"), contextlib.suppress(*_ABSENT):
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
                raise ReleaseError(f"{path} is not an ordinary file")
            if head is None:
                check_size(status.st_size, path)
            with open(path, "rb") as file:
                return file.read(min(status.st_size, head or status.st_size))
        return None

    def delete(self, path: str) -> None:
        with _explained(f"delete {path}"), contextlib.suppress(FileNotFoundError):
            os.remove(path)

    def names(self, folder: str, prefix: str, deep: bool) -> Iterator[str]:
        inner, _, start = prefix.rpartition("/")
        pending = [(inner + "/" if inner else "", start)]
        while pending:
            inner, start = pending.pop()
            path = os.path.join(folder, inner)
            with _explained(f"list {path}"), contextlib.suppress(*_ABSENT), os.scandir(path) as entries:
                for entry in entries:
                    if not entry.name.startswith(start) or entry.name.endswith(".partial"):
                        continue
                    if not entry.is_dir():
                        yield inner + entry.name
                    elif deep and not entry.is_symlink():
                        pending.append((f"{inner}{entry.name}/", ""))
