"""`harcube live` as a process on loopback, and its page in a browser."""

import json
import socket
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from harcube.live import server
from tests.browser import PHONE_WIDTH, overflows
from tests.live.mocks import assert_as_predicted, write_export
from tests.processes import Program, wait_for

MARKUP = '<img src=x onerror="document.title=1"><b>' + "W" * 100


def start(folder, *arguments, env=None):
    return Program(sys.executable, folder, ["harcube", "live", "--port", 0, "--json", *arguments], env)


def addresses(program):
    (line,) = wait_for(lambda: program.out.endswith("\n") and program.out.splitlines(), program)
    return SimpleNamespace(**json.loads(line))


@pytest.fixture
def client():
    with httpx.Client(trust_env=False, timeout=60) as opened:
        yield opened


def test_a_replay_on_loopback_without_prefect(model, sent, tmp_path, client):
    export = write_export(tmp_path / "outing", sent[:20] + sent[22:])
    with start(tmp_path, "--replay", export, "--speed", 100, env={"PYTHONPROFILEIMPORTTIME": 1}) as program:
        urls = addresses(program)
        assert vars(urls).keys() == {"push_url", "state_url", "page_url"}
        assert program.listening_on() == {"127.0.0.1"} and "token" not in program.out
        wait_for(lambda: "The replay has ended" in client.get(urls.state_url).text, program)
        (state,) = client.get(urls.state_url).json()["phones"]
        program.process.terminate()
        program.ended(0)
    assert state["device"] == "outing"
    assert_as_predicted(state, model.predict(export))
    imported = {line.rpartition("|")[2].strip() for line in program.err.splitlines()}
    assert "uvicorn" in imported and imported.isdisjoint({"prefect", "dask", "xarray", "zarr"})


def test_the_page_with_a_token(sent, tmp_path, client, open_page):
    with start(tmp_path, "--host", "127.0.0.1") as program:
        urls = addresses(program)
        (token,) = {urlsplit(url).query for url in vars(urls).values()}
        assert len(token) > len("token=") + 25
        assert {client.get(url.partition("?")[0]).status_code for url in vars(urls).values()} == {403}

        page = open_page(urls.page_url, width=PHONE_WIDTH)
        page.get_by_text("Waiting for a phone").wait_for()
        assert page.inner_text("#push") == urls.push_url and not overflows(page)

        for message in sent:
            client.post(urls.push_url, json=message | {"deviceId": MARKUP}).raise_for_status()
        gyroscope = [entry for entry in sent[0]["payload"] if entry["name"] == "gyroscope"]
        client.post(urls.push_url, json=sent[0] | {"payload": gyroscope})
        page.get_by_text("Turn on Accelerometer and Gravity in Sensor Logger").wait_for()
        state = client.get(urls.state_url).json()["phones"][0]
        card = page.locator(".phone").first
        shown = [
            card.locator(part).inner_text() for part in (".device", ".activity", ".steps", ".confidence")
        ]
        assert shown == [MARKUP, state["activity"], str(state["steps"]), f"{state['confidence']:.0%}"]
        assert card.locator("path").get_attribute("d").count("L") == 199
        assert card.locator(".bouts div").count() == len(state["bouts"])
        assert page.locator("main img, main b").count() == 0 and page.title() == "Live · harcube"
        assert not overflows(page) and page.is_hidden("#waiting")

        page.set_viewport_size({"width": 1280, "height": 800})
        assert len({own.bounding_box()["y"] for own in page.locator(".phone").all()}) == 1
        program.process.terminate()
        page.get_by_text("harcube does not answer").wait_for()
        assert program.ended(0).err == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.harcube"], "Cannot read the model"),
        (["--replay", "absent.csv"], "absent.csv"),
        (["--speed", "2"], "need --replay"),
        (["--units", "acc=g"], "need --replay"),
        (["--replay", "absent.csv", "--speed", "0"], "above 0"),
        (["--phyphox", "ftp://127.0.0.1"], "not an address"),
        (["--record", f"{__file__}/below"], "Cannot record in"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(arguments, words, cli):
    assert words in cli("live", "--port", 0, *arguments, code=2).err


def test_a_port_in_use(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in cli("live", "--port", taken.getsockname()[1], code=2).err


def test_the_address_for_a_phone_is_the_home_networks(monkeypatch):
    own = {"lo": "127.0.0.1", "docker": "172.17.0.1", "wifi": "192.168.1.20", "cable": "192.168.9.9"}
    entries = {name: [SimpleNamespace(family=socket.AF_INET, address=text)] for name, text in own.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {n: SimpleNamespace(isup=n != "cable") for n in own})
    assert server.own_addresses(socket.AF_INET) == ["192.168.1.20", "172.17.0.1"]
