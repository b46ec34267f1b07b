"""The upload button, without a browser."""

import datetime
from pathlib import Path

from gltkit.lessons.upload import FileChoice


def upload(choice, name, content):
    about = {"type": "", "size": len(content), "last_modified": datetime.datetime.now()}
    choice._upload.value = ({"name": name, "content": memoryview(content)} | about,)


def test_an_upload_stays_until_another_file_is_chosen(tmp_path):
    choice = FileChoice("example.csv", folder := tmp_path / "uploads")
    assert choice.path == Path("example.csv") and not folder.exists()
    upload(choice, "µ & co.csv", b"1,2")
    assert "µ &amp; co" in choice._status.value
    assert FileChoice("example.csv", folder).path.read_bytes() == b"1,2"
    assert FileChoice("mine.csv", folder).path == Path("mine.csv")
    upload(choice, "C:\\scans\\second.csv", b"3")
    assert choice.path == folder / "second.csv"
    choice._back.click()
    assert FileChoice("example.csv", folder).path == Path("example.csv")


def test_a_folder_that_cannot_be_written_is_reported(tmp_path):
    (folder := tmp_path / "uploads").touch()
    upload(choice := FileChoice("example.csv", folder), "mine.csv", b"1")
    assert isinstance(choice.error, OSError) and choice.path == Path("example.csv")
