"""Writing a file so that it is either complete or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(path: str | os.PathLike) -> Iterator[Path]:
    """A scratch path to write to, which replaces `path` if the block ends without an error."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link stays a link.
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a regular file, which {str(path)!r} is not.")
    if not target.parent.is_dir():
        raise ValueError(f"path lies in the folder {str(target.parent)!r}, which does not exist.")
    # A rename is atomic only within one file system, hence the same folder.
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
