"""Writing a file so that it is either complete or untouched."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike) -> Iterator[Path]:
    """A scratch path to write to, which replaces `path` if the block ends without an error.

    A failed write raises an OSError that names `path`. A read-only file is not replaced.
    """
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link stays a link.
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a regular file, which {str(path)!r} is not.")
    if not target.parent.is_dir():
        raise ValueError(f"path lies in the folder {str(target.parent)!r}, which does not exist.")
    # A rename asks only the folder for permission, and the superuser is never refused.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "The file is read-only, and is not replaced", str(path))
    # A rename is atomic only within one file system, hence the same folder.
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.filename is not None and Path(str(error.filename)).name != scratch.name:
            raise  # It is about another file.
        if error.errno is None:  # As from NumPy, which reports only a count of bytes
            raise OSError(
                errno.EIO, f"The file could not be written ({error})", str(path)
            ) from None
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
    finally:
        with suppress(OSError):  # A read-only file system refuses even to look.
            scratch.unlink()
