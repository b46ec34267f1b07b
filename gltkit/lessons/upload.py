"""An upload button whose file outlives its cell and its kernel."""

import html
import json
import os
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets as widgets

from gltkit._checks import check_path
from gltkit.widgets.panel import Panel, row

_RECORD = ".chosen.json"


class FileChoice(Panel):
    """`path` is the last upload, which is kept in `folder`, or else `default`.

    An upload counts only beside the default that it replaced. So whoever names another file in
    the code gets that file.
    """

    def __init__(self, default: str | os.PathLike, folder: str | os.PathLike = "uploads") -> None:
        super().__init__()
        self._default, self._folder = check_path("default", default), check_path("folder", folder)
        self._upload = widgets.FileUpload(description="Upload a file", layout={"width": "160px"})
        self._upload.observe(self._keep, "value")
        self._back = self._button(f"Back to {self._default.name}", self._forget, icon="undo")
        self._status = widgets.HTML(layout={"margin": "0 0 0 14px"})
        self.widget.children = [row([self._upload, self._back, self._status]), self._alert]
        self._say("")

    @property
    def path(self) -> Path:
        """The file to read."""
        try:
            default, name = json.loads((self._folder / _RECORD).read_text("utf-8"))
            kept = self._folder / name
        except (OSError, ValueError, TypeError):
            return self._default
        return kept if default == str(self._default) and kept.is_file() else self._default

    def _keep(self, change: Any) -> None:
        for file in change["new"]:
            name = PureWindowsPath(file["name"]).name.lstrip(".") or "upload"
            try:
                self._folder.mkdir(exist_ok=True)
                (self._folder / name).write_bytes(file["content"])
                (self._folder / _RECORD).write_text(json.dumps([str(self._default), name]), "utf-8")
            except OSError as error:
                self._report(error)
            else:
                self._report(None)
                self._say(" Now run the cells below, or all cells.")

    def _forget(self) -> None:
        (self._folder / _RECORD).unlink(missing_ok=True)
        self._say(" Now run the cells below, or all cells.")

    def _say(self, advice: str) -> None:
        self._status.value = f"The file is <b>{html.escape(self.path.as_posix())}</b>.{advice}"
        self._back.layout.display = "none" if self.path == self._default else None
