"""Copying the course of notebooks out of the installed package."""

import os
import warnings
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# Named, because a checkout's folder also holds checkpoints and what the lessons have written.
_COURSE = ("[0-9]*.ipynb", "data/[!.]*.*", "stored/[!.]*.*")


def copy_notebooks(folder: str | os.PathLike[str]) -> Path:
    """Copy the course of notebooks, with the data that they read, into a folder of yours.

    Nothing is ever overwritten. A file that is already there and differs from ours is kept, and a
    warning names it; delete it and call again for a fresh copy.

    Parameters
    ----------
    folder
        Where the notebooks go. It is made if it is missing.

    Returns
    -------
    The folder, as an absolute path. Open `00_start_here.ipynb` in it with JupyterLab.

    Examples
    --------
    >>> import tempfile
    >>> import gltkit as glt
    >>> with tempfile.TemporaryDirectory() as place:
    ...     folder = glt.copy_notebooks(f"{place}/lessons")
    ...     min(folder.glob("*.ipynb")).name
    '00_start_here.ipynb'
    """
    if not isinstance(folder, str | os.PathLike):
        raise ValueError(f"folder must be a path such as 'lessons', not {folder!r}.")
    folder = Path(folder).expanduser().absolute()
    course = _course()
    try:
        kept = [name for name, source in course.items() if not _place(source, folder / name)]
    except OSError as error:
        raise ValueError(
            f"The notebooks cannot be copied to {folder} ({error}). "
            "Choose a folder that you can write to."
        ) from error
    if kept:
        warnings.warn(
            f"Kept your own {', '.join(kept)} in {folder}. "
            "For a fresh copy, delete or rename yours and call again.",
            stacklevel=2,
        )
    return folder


def _course() -> dict[str, Path]:
    """The files of the course, by their names in a copy."""
    # A wheel has them inside the package, and a checkout beside it.
    for root in (_PACKAGE / "_notebooks", _PACKAGE.parent / "notebooks"):
        if (root / "00_start_here.ipynb").is_file():
            paths = sorted(path for pattern in _COURSE for path in root.glob(pattern))
            return {path.relative_to(root).as_posix(): path for path in paths}
    raise FileNotFoundError(f"The gltkit in {_PACKAGE} has no notebooks. Install it again.")


def _place(source: Path, copy: Path) -> bool:
    """Write the copy unless a file is in its place. Return whether the two now agree."""
    content = source.read_bytes()
    if copy.exists():
        return copy.read_bytes() == content
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(content)  # Not shutil.copy, which would pass on a read-only mode.
    return True
