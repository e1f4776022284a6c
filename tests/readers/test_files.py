import io
import random
import stat
import struct
import sys
import tarfile
import tempfile
import zipfile
import zlib

import pytest

from harcube.errors import InputError
from harcube.readers import files
from harcube.readers.files import find, is_archive, unpacked


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(members, compression="", kind=tarfile.REGTYPE):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=f"w:{compression}") as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size, info.type, info.linkname = len(data), kind, "other.txt"
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


def rarred(members):
    """RAR 4 with stored files: no free library writes the format."""

    def block(kind, flags, body):
        header = struct.pack("<BHH", kind, flags, len(body) + 7) + body
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    archive = b"Rar!\x1a\x07\x00" + block(0x73, 0, bytes(6))
    for name, data in members.items():
        fields = (len(data), len(data), 3, zlib.crc32(data), 0x21 << 16, 20, 0x30, len(name), 0o100644)
        archive += block(0x74, 0x8000, struct.pack("<IIBIIBBHI", *fields) + name.encode()) + data
    return archive + block(0x7B, 0x4000, b"")


PACKERS = {
    "zip": zipped,
    "tar": tarred,
    "tar.gz": lambda members: tarred(members, "gz"),
    "tar.bz2": lambda members: tarred(members, "bz2"),
    "tar.xz": lambda members: tarred(members, "xz"),
    "rar": rarred,
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(params=PACKERS)
def pack(request, tmp_path):
    if request.param == "rar":
        pytest.importorskip("libarchive")

    def write(members):
        path = tmp_path / f"data.{request.param}"
        path.write_bytes(PACKERS[request.param](members))
        return path

    return write


def contents(path):
    with unpacked(path) as root:
        return {file.relative_to(root).as_posix(): file.read_bytes() for file in find(root, "*")}


def test_an_archive_is_unpacked_and_cleared_away(pack, scratch):
    path = pack({"a/one.txt": b"1", "two.txt": b"22", "__MACOSX/._x.zip": b"no zip"})
    assert is_archive(path)
    assert contents(path) == {"a/one.txt": b"1", "two.txt": b"22"}
    assert list(scratch.iterdir()) == []


def test_an_inner_archive_becomes_a_folder_of_its_name(pack):
    assert contents(pack({"a/inner.zip": zipped({"x.txt": b"x"})})) == {"a/inner.zip/x.txt": b"x"}


def test_folders_and_plain_files_stay_as_they_are(tmp_path):
    sheet = tmp_path / "sheet.xlsx"
    sheet.write_bytes(zipped({"x": b""}))
    for path in (tmp_path, sheet):
        with unpacked(path) as root:
            assert root == path
    with pytest.raises(InputError, match="does not exist"):
        contents(tmp_path / "absent")


def test_nothing_is_written_outside_the_folder(pack, tmp_path):
    for name in ("../../../out.txt", "a\\..\\..\\..\\..\\out.txt", f"{tmp_path}/out.txt", "C:/out.txt"):
        with pytest.raises(InputError, match="outside its folder"):
            contents(pack({name: b"x"}))
    assert list(tmp_path.rglob("out.txt")) == []


def test_links_are_refused(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    for name, data in {
        "a.zip": zipped({link: b"other.txt"}),
        "b.tar": tarred({"link": b""}, kind=tarfile.SYMTYPE),
        "c.tar": tarred({"link": b""}, kind=tarfile.LNKTYPE),
    }.items():
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match="is a link"):
            contents(tmp_path / name)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5])
def test_a_truncated_archive_is_an_input_error(pack, scratch, kept):
    path = pack({"a.txt": random.Random(0).randbytes(50_000)})
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{path.name} is damaged"):
        contents(path)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("cut", [1024, 1100])
def test_a_tar_cut_between_files_is_not_taken_for_a_subset(tmp_path, cut):
    (tmp_path / "data.tar").write_bytes(tarred({"a.txt": b"a", "b.txt": b"b"})[:cut])
    with pytest.raises(InputError, match="damaged"):
        contents(tmp_path / "data.tar")


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_UNPACKED_BYTES", "unpacks to more"), ("MAX_FILES", "more than 2 files")]
)
def test_limits(pack, monkeypatch, limit, message):
    monkeypatch.setattr(files, limit, 2)
    with pytest.raises(InputError, match=message):
        contents(pack({"a": b"1", "b": b"2", "c": b"3"}))


def test_a_small_archive_that_declares_gigabytes_is_refused_from_its_header(tmp_path):
    info = tarfile.TarInfo("huge.csv")
    info.size = 5 * 10**9
    (tmp_path / "data.tar").write_bytes(info.tobuf() + bytes(1024))
    with pytest.raises(InputError, match="more than 1 GB"):
        contents(tmp_path / "data.tar")


def test_nesting_is_limited(tmp_path):
    data = zipped({"x.txt": b"x"})
    for _ in range(files.MAX_NESTING):
        data = zipped({"inner.zip": data})
    (tmp_path / "deep.zip").write_bytes(data)
    with pytest.raises(InputError, match="nested"):
        contents(tmp_path / "deep.zip")


def test_rar_without_the_library_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libarchive", None)
    (tmp_path / "data.rar").write_bytes(rarred({}))
    with pytest.raises(InputError, match="libarchive-c"):
        contents(tmp_path / "data.rar")


def test_find_is_recursive_sorted_and_skips_clutter(tmp_path):
    root = tmp_path / ".hidden_root"
    for name in ("b/2.CSV", "a.csv", "b/._2.csv", ".git/3.csv", "__MACOSX/4.csv", "b/5.txt"):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (root / "b" / "loop").symlink_to(root)
    assert find(root, "*.csv") == [root / "a.csv", root / "b/2.CSV"]
    assert find(root / "a.csv", "*.csv") == [root / "a.csv"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_two_members_of_one_name_do_not_overwrite_each_other(tmp_path):
    with zipfile.ZipFile(tmp_path / "twice.zip", "w") as archive:
        archive.writestr("a.csv", "first")
        archive.writestr("a.csv", "second")
    with pytest.raises(InputError, match="two different files"), unpacked(tmp_path / "twice.zip"):
        pass
