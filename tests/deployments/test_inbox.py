import shutil

import pytest

from harcube.deployments import inbox as module
from harcube.deployments.inbox import take_in
from harcube.errors import InputError, StorageError
from harcube.readers.options import ReadOptions
from harcube.storage.signals import read_catalogue
from harcube.storage.workspace import Workspace
from tests.tables import write_subject, write_subjects


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def look(inbox, tmp_path):
    return lambda settle_s=0, **options: take_in(
        inbox, Workspace(tmp_path / "harcube-workspace"), "lab", ReadOptions(**options), settle_s
    )


@pytest.fixture
def held(tmp_path):
    """The subject of each ingested block."""
    workspace = Workspace(tmp_path / "harcube-workspace")
    return lambda: sorted(block.subject for block in read_catalogue(workspace, "lab").blocks)


def _without_subject(inbox, subject, target):
    source = write_subject(inbox.parent / "made", subject) / f"{subject}-pocket.csv"
    rows = [line.split(",") for line in source.read_text().splitlines()]
    (inbox / target).parent.mkdir(exist_ok=True)
    (inbox / target).write_text("\n".join(",".join(row[:7] + row[8:]) for row in rows))


def test_an_empty_inbox_writes_nothing(look, inbox, tmp_path):
    (inbox / "README.txt").write_text("Drop recordings here.")
    assert look() == module.Intake()
    assert list(tmp_path.iterdir()) == [inbox]


def test_only_what_is_new_is_read(look, held, inbox, monkeypatch):
    write_subject(inbox, "s1")
    assert list(look().ingested) == ["s1-pocket.csv"]
    read, original = [], module._read
    monkeypatch.setattr(module, "_read", lambda part: read.append(part.name) or original(part))
    write_subject(inbox, "s2")
    assert list(look().ingested) == read == ["s2-pocket.csv"]
    monkeypatch.setattr(module, "open_source", None)
    assert look() == module.Intake() and held() == ["s1", "s2"]


def test_a_file_that_is_being_copied_waits(look, held, inbox, tmp_path):
    whole = (write_subject(tmp_path / "made", "s1") / "s1-pocket.csv").read_bytes()
    (inbox / "s1.csv").write_bytes(whole[:30])
    (inbox / "s2.csv.part").write_bytes(whole[:30])
    assert look(3600) == module.Intake(waiting={"s1.csv": "It is still being written."})
    (inbox / "s1.csv").write_bytes(whole)
    assert list(look().ingested) == ["s1.csv"] and held() == ["s1"]
    assert (inbox / "s2.csv.part").exists()


def test_a_file_that_grows_while_it_is_read_is_not_set_aside(look, inbox, monkeypatch):
    (inbox / "s1.zip").write_bytes(b"PK")
    original = module._read
    monkeypatch.setattr(module, "_read", lambda p: (inbox / "s1.zip").write_bytes(b"PK..") and original(p))
    assert list(look().waiting) == ["s1.zip"] and (inbox / "s1.zip").exists()


@pytest.mark.parametrize("name", ["bad.csv", "p7/bad.zip", "bad.xlsx"])
@pytest.mark.parametrize("company", [(), ("s1", "s2")])
def test_a_bad_file_is_set_aside_with_its_reason(look, inbox, name, company):
    write_subjects(inbox, company)
    (inbox / name).parent.mkdir(exist_ok=True)
    for attempt, content in enumerate((b"no recording", b"nor this"), 1):
        (inbox / name).write_bytes(content)
        intake = look()
        assert list(intake.set_aside) == [name] and len(intake.ingested) == len(company) * (attempt == 1)
        assert not (inbox / name).exists()
    kept = sorted(inbox.glob("_set-aside/*"))
    assert [(folder / "files" / name).read_bytes() for folder in kept] == [b"no recording", b"nor this"]
    assert name.rpartition("/")[2] in (kept[0] / "reason.txt").read_text()
    assert look() == module.Intake()


def test_the_manifest_stays_when_its_recording_is_bad(look, inbox):
    (inbox / "manifest.csv").write_text("file,subject\nbad.csv,p1\n")
    (inbox / "bad.csv").write_text("no recording")
    assert list(look().set_aside) == ["bad.csv"] and (inbox / "manifest.csv").exists()


def test_a_wrong_pattern_moves_nothing(look, inbox):
    write_subjects(inbox)
    with pytest.raises(InputError, match="does not fit --pattern"):
        look(pattern="{subject}_x.zip")
    assert len(list(inbox.iterdir())) == 3


def test_recordings_stay_when_the_inbox_is_emptied_and_a_name_is_used_again(look, held, inbox):
    path = write_subject(inbox, "s1") / "s1-pocket.csv"
    look()
    path.unlink()
    look()
    write_subject(inbox, "s1", gain=2)
    look()
    (write_subject(inbox, "s2") / "s2-pocket.csv").replace(path)
    look()
    assert held() == ["s1", "s1", "s2"]


def test_a_corrected_file_replaces_its_recording_and_a_spoilt_one_does_not(look, held, inbox):
    write_subject(inbox, "s1")
    first = look().ingested
    write_subject(inbox, "s1", gain=2)
    assert look().ingested["s1-pocket.csv"] != first["s1-pocket.csv"] and held() == ["s1"]
    (inbox / "s1-pocket.csv").write_text("spoilt")
    assert look().set_aside and held() == ["s1"]


def test_a_moved_or_repeated_file_counts_once(look, held, inbox):
    _without_subject(inbox, "s1", "wrong/walk.csv")
    look(pattern="{subject}/*")
    (inbox / "wrong").rename(inbox / "right")
    look(pattern="{subject}/*")
    assert held() == ["right"]
    shutil.copy(inbox / "right/walk.csv", inbox / "right/walk (1).csv")
    assert (
        "repeats the recording in right/walk.csv"
        in look(pattern="{subject}/*").set_aside["right/walk (1).csv"]
    )
    assert held() == ["right"]


def _named(inbox, *targets):
    """One recording under each of these names, which alone label it."""
    source = write_subject(inbox.parent / "made", "s1") / "s1-pocket.csv"
    rows = [",".join(line.split(",")[:7]) for line in source.read_text().splitlines()]
    for target in targets:
        (inbox / target).parent.mkdir(exist_ok=True)
        (inbox / target).write_text("\n".join(rows))


@pytest.mark.parametrize("other", ["ann/running_1.csv", "bob/running_1.csv"])
@pytest.mark.parametrize("together", [True, False])
def test_a_recording_under_two_labels_is_set_aside_whole(look, held, inbox, together, other):
    pattern = "{subject}/{activity}_*.csv"
    _named(inbox, "ann/walking_1.csv")
    assert together or look(pattern=pattern).ingested
    _named(inbox, other, "ann/walking_2.csv")
    intake = look(pattern=pattern)
    assert intake.set_aside.keys() == {"ann/walking_1.csv", "ann/walking_2.csv", other}
    assert all("says walking" in text and "says running" in text for text in intake.set_aside.values())
    assert not intake.ingested and not list(inbox.glob("???/*.csv")) and (together or held() == [])
    next(inbox.rglob("walking_1.csv")).rename(inbox / "ann/walking_1.csv")
    assert list(look(pattern=pattern).ingested) == ["ann/walking_1.csv"] and held() == ["ann"]


def test_a_labelled_copy_replaces_an_unlabelled_one(look, held, inbox):
    whole = (write_subject(inbox, "s1") / "s1-pocket.csv").read_text()
    (inbox / "s1-pocket.csv").write_text("\n".join(line.rpartition(",")[0] for line in whole.splitlines()))
    look()
    (inbox / "labelled.csv").write_text(whole)
    intake = look()
    assert (list(intake.ingested), list(intake.set_aside)) == (["labelled.csv"], ["s1-pocket.csv"])
    assert held() == ["s1"]


def test_an_export_whose_second_sensor_comes_late_counts_once(look, inbox, tmp_path):
    source = write_subject(tmp_path / "made", "s1") / "s1-pocket.csv"
    rows = [line.split(",") for line in source.read_text().splitlines()]
    (inbox / "p1").mkdir()
    for name, first in (("Accelerometer", 1), ("Gyroscope", 4)):
        (inbox / f"p1/{name}.csv").write_text(
            "\n".join(",".join([r[0], *r[first : first + 3]]) for r in rows)
        )
        look()
    (block,) = read_catalogue(Workspace(tmp_path / "harcube-workspace"), "lab").blocks
    assert block.sensors == ("acc", "gyro")


def test_other_commands_and_the_inbox_leave_each_others_names_alone(cli, look, held, inbox, tmp_path):
    write_subject(inbox, "s1")
    look()
    assert cli("ingest", write_subject(tmp_path / "lab", "s2"), "--json").json["name"] != "lab"
    assert held() == ["s1"]
    cli("ingest", "lab", "--name", "lab")
    with pytest.raises(InputError, match="holds other recordings"):
        look()


def test_a_missing_inbox_is_a_fault_that_may_pass(look, inbox):
    inbox.rmdir()
    with pytest.raises(StorageError, match="is not a folder"):
        look()
