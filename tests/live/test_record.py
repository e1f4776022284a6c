"""`--record` saves the motion that arrives, and nothing else, as files that harcube reads."""

import random
import shutil

import pytest

from harcube.deployments.inbox import take_in
from harcube.readers.options import ReadOptions
from harcube.storage.workspace import Workspace
from tests.live.mocks import Live, assert_as_predicted
from tests.live.test_routes import PLACE


def test_predict_gives_the_saved_recording_what_live_gave(model, sent, tmp_path):
    live = Live(model, record=tmp_path)
    located = [message | {"payload": [*message["payload"], PLACE]} for message in sent + sent[:3]]
    live.push(*random.Random(0).sample(located, len(located)))
    (folder,) = tmp_path.glob("*/*")
    timeline = model.predict(folder)
    assert_as_predicted(live.state, timeline)
    assert timeline.recordings[0].start.isoformat().startswith("2025-06-15T15:06:40")
    saved = {file.name: file.read_text() for file in folder.iterdir()}
    assert saved.keys() == {"Accelerometer.csv", "Gravity.csv", "Gyroscope.csv", "Metadata.csv"}
    assert saved["Gravity.csv"].count("\n") == 1 + sum(len(message["payload"]) for message in sent) // 3
    assert "51.75123" not in f"{saved}{live.state}"


def test_ingest_and_the_inbox_read_each_session(model, sent, tmp_path, cli):
    inbox = tmp_path / "inbox"
    live = Live(model, record=inbox)
    live.push(*sent[:5], *(message | {"sessionId": "again"} for message in sent[20:26]), sent[5])
    live.push(*(message | {"deviceId": "../../Phone\x00\ud800"} for message in sent[10:16]))
    assert len(list(inbox.glob("*/*/Gyroscope.csv"))) == 3 == len(list(tmp_path.rglob("Gyroscope.csv")))
    options = ReadOptions(pattern="{subject}/*")
    intake = take_in(inbox, Workspace(tmp_path / "workspace"), "inbox", options, settle_s=0)
    assert (len(intake.ingested), intake.set_aside, intake.waiting) == (3, {}, {})
    assert cli("ingest", inbox, "--pattern", "{subject}/*", "--name", "pushed").out.count("phone-") == 2


def test_nothing_is_overwritten_and_a_removed_folder_is_begun_again(model, sent, tmp_path):
    first = Live(model, record=tmp_path)
    first.push(sent[0])
    Live(model, record=tmp_path).push(sent[0])
    older, newer = sorted(tmp_path.glob("*/*"))
    assert (older / "Gravity.csv").read_text() == (newer / "Gravity.csv").read_text()
    shutil.rmtree(older)
    first.push(*sent[1:8])
    assert model.predict(older).windows


def test_a_full_disk_tears_no_line_and_loses_none_that_was_saved(model, sent, tmp_path):
    resource = pytest.importorskip("resource", reason="needs a limit on the size of files")
    live = Live(model, record=tmp_path / "full")
    live.push(*sent[:3], *sent[4:6])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    largest = max(file.stat().st_size for file in tmp_path.rglob("[AG]*.csv"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest + 17, limits[1]))
    try:
        live.push(sent[6], sent[3], status=499)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    live.push(*sent[7:9])
    Live(model, record=tmp_path / "whole").push(*sent[:3], *sent[4:6], *sent[7:9])
    full, whole = ({f.name: f.read_text() for f in (tmp_path / n).rglob("*.csv")} for n in ("full", "whole"))
    assert full == whole


def test_a_failure_to_save_reaches_the_phone_and_labels_go_on(model, sent, tmp_path):
    (tmp_path / "file").touch()
    live = Live(model, record=tmp_path / "file")
    assert "cannot save the recording" in live.push(*sent[:8], status=499)
    assert live.state["activity"] and "cannot save" in live.state["warning"]
