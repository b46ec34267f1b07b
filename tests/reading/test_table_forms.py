"""Tables as people save them, read through read_grains."""

import io
import re
import sys

import numpy as np
import pandas as pd
import pytest

import gltkit as glt
from gltkit.reading import rows, table

CLEAN = "id,volume (µm³),neighbors\n4,1250.5,12\n7,0.25,9\n9,31,15\n"
SEMI = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.split("\n", 1)[1]
SPACED = BODY.replace(",", "   ")
FORMS = {
    "semicolons": SEMI,
    "tabs with decimal commas": SEMI.replace(";", "\t"),
    "spaces with decimal commas": SEMI.replace(";", " "),
    "aligned with tabs": "id\tvolume (µm³)\tneighbors\n" + BODY.replace(",", "\t\t"),
    "names with spaces": "Grain ID  Grain volume [um^3]  Number of neighbours\n" + SPACED,
    "quoted names": '"Grain ID" "Volume / um3" "Neighbors"\n' + SPACED,
    "commented header": "% Volume of each grain\n% id volume_um3 NumNeighbors\n% scan 2\n" + SPACED,
    "upper case": CLEAN.upper(),
    "title and settings": "Steel, batch 7\nVolume,1281.75\nVoxel size,0.5\n\n" + CLEAN,
    "padded title": "Steel;;\n;;\n" + SEMI + ";;\n",
    "count": "3\n" + CLEAN,
    "colons": CLEAN.replace(",", ":"),
    "times of day": "time," + CLEAN.strip().replace("\n", "\n12:30:05,"),
    "names with colons": "# id: vol(um3) faces:\n" + SPACED,
    "legend": "# Column 2: Volume\n" + CLEAN,
    "empty feature 0": CLEAN.replace("\n4", "\n0,0,0\n4"),
    "row of units": "id,volume,neighbors\n-,µm³,\n" + BODY,
    "line break in a name": 'id,"volume\n(µm³)",neighbors\n' + BODY,
    "margin": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "totals": CLEAN + "\nTotal,1281.75,36\nMean,427.25,12\nExported by the lab\n",
    "repeated header": CLEAN.replace("\n9", "\n" + CLEAN.split("\n")[0] + "\n9"),
    "thousands": SEMI.replace("1250,5", "1.250,5"),
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "thin thousands": SEMI.replace("1250,5", "1\u202f250,5"),
    "fortran": CLEAN.replace("0.25", "2.5D-01"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "remarks": CLEAN.replace("12\n", "12  # twinned\n# moved the stage\n"),
    "full-width digits": CLEAN.replace(
        "1250.5,12", "\uff11\uff12\uff15\uff10\uff0e\uff15\uff0c\uff11\uff12"
    ),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row of dashes": CLEAN.replace("\n4", "\n-,-,-\n4"),
    "padding with NULs": CLEAN.replace(",12\n", ",12\0\0\n"),
    "phase like a total": "phase," + CLEAN.strip().replace("\n", "\nMAX phase,"),
    "stray quote": 'note,id,vol um3,faces\n"5 inch,4,1250.5,12\nb,7,0.25,9\nc",9,31,15',
}


def assert_is_clean(grains):
    assert grains.cell.values.tolist() == [4, 7, 9]
    assert grains.volume.values.tolist() == [1250.5, 0.25, 31]
    assert grains.n_faces.values.tolist() == [12, 9, 15]
    assert grains.n_faces.dtype.kind == "i"
    assert grains.unit == "µm"
    assert all(type(value) in (str, int, float) for value in grains.attrs.values())


@pytest.mark.parametrize("form", FORMS)
def test_layouts(form):
    assert_is_clean(glt.read_grains(FORMS[form].encode()))


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "cp932", "gbk"],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    text = CLEAN.replace("µm³", "μm^3") if encoding in ("cp932", "gbk") else CLEAN
    assert_is_clean(glt.read_grains(text.replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize("seed", range(60))
def test_random_dialects(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 30)
    frame = pd.DataFrame(
        {
            "Label": rng.permutation(1000)[:n],
            "Volumes": rng.lognormal(0, 4, n),
            "NumNeighbors": rng.integers(4, 30, n),
            "Phase": rng.choice(["alpha", "beta, fine", "a;b c"], n),
            "Euler_0": rng.normal(size=n),
        }
    )
    frame = frame[rng.permutation(frame.columns)]
    text = rng.choice(["", "Scan 12, 2024\n\n", "# volume 1 2 3\n"]) + frame.to_csv(
        index=False, sep=str(rng.choice([*",;\t |"])), decimal=str(rng.choice([*".,"]))
    )
    grains = glt.read_grains(text.encode())
    np.testing.assert_array_equal(grains.volume, frame.Volumes)
    np.testing.assert_array_equal(grains.cell, frame.Label)
    np.testing.assert_array_equal(grains.n_faces, frame.NumNeighbors)


@pytest.mark.parametrize("header", ["volume", "Grain volume (µm³)", "Volume, µm³"])
def test_one_column_with_decimal_commas(header):
    assert glt.read_grains(f"{header}\n1,5\n22,25".encode()).volume.values.tolist() == [1.5, 22.25]


@pytest.mark.parametrize(
    ("text", "message", "remedy", "volumes"),
    [
        ("id;vol\n1;1.234\n2;987", "line 2, 'vol'.*decimal=", {"decimal": ","}, [1234, 987]),
        ("id\tvol\n1\t1,234\n2\t987", "line 2.*decimal=", {"decimal": "."}, [1234, 987]),
        ("id;vol\n1;0,5\n2;1.234", "line 3.*decimal=", {"decimal": ","}, [0.5, 1234]),
        ("id,size\n1,2.5", "columns=.*'size'", {"columns": {"volume": "SIZE"}}, [2.5]),
        ("2.5\n3.5", "columns=", {"columns": ["volume"]}, [2.5, 3.5]),
        ("2,5\n3,5", "line 1.*decimal=", {"columns": {"volume": 0}, "decimal": ","}, [2.5, 3.5]),
        ("vol,diameter\n8,9", "same spheres.*columns=", {"columns": {"volume": "vol"}}, [8]),
        ("vol,volume\n8,9", "each be the volume", {"columns": {"volume": 1}}, [9]),
        ("id,vol\n1,2\n2,\n3,4", "line 3.*skip_invalid", {"skip_invalid": True}, [2, 4]),
        ("id,vol\n1,n/a\n2,-1\n3,4", "line 2.*skip_invalid", {"skip_invalid": True}, [4]),
        ("vol\n1\n2\nNA", "line 4.*skip_invalid", {"skip_invalid": True}, [1, 2]),
        ("id,vol\n1,2\n1,4", "line 3.*line 2.*'id': None", {"columns": {"id": None}}, [2, 4]),
    ],
)
def test_doubt_names_the_argument_that_settles_it(text, message, remedy, volumes):
    with pytest.raises(ValueError, match=message):
        glt.read_grains(text.encode())
    assert glt.read_grains(text.encode(), **remedy).volume.values.tolist() == volumes


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows"),
        (b"id,volume\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "it is a PNG image"),
        (b"id,volume\n1,2.5\n2,3,5\n3,1.5", "line 3 has 3 values"),
        (b"id volume faces\n1 2.5 9\n2 8\n3 1.5 7", "line 3 has 2 values"),
        (b"id;volume\n1;2,5\n2;3.5", "line 3.*decimal mark"),
        (b"id,volume\n1,2.5\n2,1_0", "line 3.*'1_0'"),
        (b"id,radius (mm^3)\n1,2.5", "does not suit a radius"),
        (b"volume,faces\n1,2.5", "not a count"),
        (3.5, "path must be"),
    ],
)
def test_broken_files(data, message):
    with pytest.raises(ValueError, match=message):
        glt.read_grains(data)


@pytest.mark.parametrize(
    ("name", "value"),
    [("Volumes", 4.5 * np.pi), ("EquivalentDiameters", 3), ("ESD", 3), ("GrainRadius", 1.5)],
)
def test_sizes_are_not_confused(name, value):
    grains = glt.read_grains(pd.DataFrame({name: [value], "Feret diameter": 7, "Surface": 2}))
    assert grains.equivalent_diameter.item() == pytest.approx(3)
    assert grains.volume.item() == pytest.approx(4.5 * np.pi)


def test_units_are_converted():
    data = b"X (mm),Y (mm),Z (nm),Volume (um3),Radius eq (mm)\n1,2,3,4189,0.01"
    grains = glt.read_grains(data)
    np.testing.assert_allclose(grains.barycenter, [[1000, 2000, 0.003]])
    assert glt.read_grains(data, unit="mm").volume.item() == pytest.approx(4189e-9)
    assert not {"position", "radius"} & set(grains.variables)


def test_one_damaged_byte():
    assert_is_clean(glt.read_grains(b"Acier tremp\xe9\n" + CLEAN.encode()))


def test_fewer_rows_than_announced():
    with pytest.warns(UserWarning, match="announces 5 rows, but only 3"):
        glt.read_grains(f"5\n{CLEAN}".encode())


@pytest.mark.parametrize("footer", ["Exported by the lab", "```"])
def test_a_closing_remark_does_not_join_two_columns_of_whole_numbers(footer):
    grains = glt.read_grains(f"grain,volume\n1,410\n2,655\n{footer}".encode())
    assert grains.volume.values.tolist() == [410, 655]


def outcome(data, mark):
    try:
        grains = glt.read_grains(data, separator=mark, skip_invalid=True, check=False)
    except ValueError as error:
        return str(error)
    return grains.to_dict()


@pytest.mark.parametrize("seed", range(80))
def test_runs_of_lines_read_as_single_lines_do(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    mark, n = ",;\t |"[seed % 5], 150
    frame = pd.DataFrame({"id": np.arange(n) + 1, "volume": rng.lognormal(3, 1, n).round(4)})
    frame["phase"] = rng.choice(["a", "b", "a, fine"][: rng.integers(2, 4)], n)
    frame["faces"] = rng.integers(4, 30, n)
    decimal, quoting = str(rng.choice([*".,"])), int(rng.integers(3))
    lines = frame.to_csv(index=False, sep=mark, decimal=decimal, quoting=quoting).splitlines()
    for row in rng.integers(30, n, rng.integers(4)):
        line = lines[row]
        changes = [
            *(f"{extra}\n{line}" for extra in ["", " ", lines[0], "# moved", "-----", mark * 3]),
            *(start + line for start in ["% ", '"', " ", "x"]),
            *(line + end for end in [mark, f"{mark}1", " # twin", '"']),
            *(line.replace(mark, new, 1) for new in [f" {mark} ", mark * 2, f"{mark}-", '"1"']),
            line.replace("a", '"two\nlines"'),
            line.rpartition(mark)[0],
        ]
        lines[row] = str(rng.choice(changes))
    data = "\n".join(lines).encode()
    expected, runs, run = outcome(data, mark), [], rows._run
    monkeypatch.setattr(rows, "SAMPLE", 10)
    monkeypatch.setattr(rows, "RUN", 8)
    monkeypatch.setattr(rows, "_run", lambda *given: runs.append(run(*given)) or runs[-1])
    assert outcome(data, mark) == expected
    assert any(runs)


def test_faults_far_down_a_long_table_name_their_line():
    lines = ["id;volume", *(f"{i};{i},25" for i in range(1, 4000))]
    assert glt.read_grains("\n".join(lines).encode()).volume.values[-1] == 3999.25
    for fault, message in [("-1", "not a positive"), ("1.5", "decimal mark"), ("1;2", "3 values")]:
        with pytest.raises(ValueError, match=f"line 2001.*{message}"):
            glt.read_grains("\n".join([*lines[:2000], f"2000;{fault}", *lines[2001:]]).encode())


def test_account():
    attrs = glt.read_grains(("Steel\n\n" + SEMI + "Sum;1;2").encode("cp1252")).attrs
    assert (attrs["encoding"], attrs["separator"], attrs["decimal"]) == ("cp1252", "semicolon", ",")
    assert attrs["skipped_lines"] == "1, 7"
    assert "volume from 'volume (µm³)'" in attrs["columns"]


def test_names_in_place_of_ids():
    grains = glt.read_grains(b"grain,volume\nA<1>,2\nB,3")
    assert grains["name"].values.tolist() == ["A<1>", "B"]


def test_a_repeating_object_is_no_id():
    assert glt.read_grains(b"object,volume\n5,2.5\n5,3").cell.values.tolist() == [0, 1]
    assert glt.read_grains(b"object,volume\n5,2.5\n6,3").cell.values.tolist() == [5, 6]


def test_sources(tmp_path):
    path = tmp_path / "grains.csv"
    path.write_bytes(CLEAN.encode())
    upload = {"name": "up.csv", "content": memoryview(CLEAN.encode())}
    with path.open("rb") as file:
        frame = pd.read_csv(path, index_col="id")
        for source in [path, str(path), file, file, io.StringIO(CLEAN), upload, (upload,), frame]:
            assert_is_clean(glt.read_grains(source))


def test_workbooks(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "grains.xlsx"
    book.active.append(["Notes on scan", 2])
    page = book.create_sheet("Grains")
    header = ["ID", "Volume (µm³)", "Neighbours"]
    for row in [["Title"], [], header, [4, 1250.5, 12], ["7", "0,25", 9], [9, 31, 15]]:
        page.append([None, *row])
    book.save(path)
    assert_is_clean(glt.read_grains(path))
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(ValueError, match=r"Grains Copy.*sheet="):
        glt.read_grains(path)
    assert_is_clean(glt.read_grains(path, sheet="Grains"))
    with pytest.raises(ValueError, match="no readable"):
        glt.read_grains(path.read_bytes()[:900])


def test_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        glt.read_grains(b"PK\x03\x04")


def test_limits(monkeypatch):
    monkeypatch.setattr(table, "MAX_GENERATORS", 2)
    with pytest.raises(ValueError, match=re.escape("4 rows; the limit is 2.")):
        glt.read_grains(CLEAN.encode())
    monkeypatch.setattr(table, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="bytes; the limit is 10"):
        glt.read_grains(CLEAN.encode())
