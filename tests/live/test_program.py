"""`harcube live` as a process on loopback, and its page in a browser."""

import io
import json
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from harcube.cli.live import _token
from harcube.live import server
from tests.browser import PHONE_WIDTH, overflows
from tests.live.mocks import assert_as_predicted, write_export
from tests.processes import ROOT, Program, wait_for

MARKUP = '<img src=x onerror="document.title=1"><b>' + "W" * 100


def start(folder, *arguments, env=None):
    env = {"HOME": folder, "XDG_STATE_HOME": folder} | (env or {})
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
        assert len(token) > len("token=") + 15
        assert {client.get(url.partition("?")[0]).status_code for url in vars(urls).values()} == {403}

        page = open_page(urls.page_url, width=PHONE_WIDTH)
        page.get_by_text("Waiting for a phone").wait_for()
        assert "--host 0.0.0.0" in page.inner_text("#connect") and "127.0.0.1" not in page.inner_text("main")
        client.post(urls.push_url, json=sent[0] | {"payload": []})
        page.get_by_text("A test push arrived").wait_for()

        for message in sent:
            client.post(urls.push_url, json=message | {"deviceId": MARKUP}).raise_for_status()
        gyroscope = [entry for entry in sent[0]["payload"] if entry["name"] == "gyroscope"]
        client.post(urls.push_url, json=sent[0] | {"payload": gyroscope})
        page.locator("#phones").get_by_text("Turn on Accelerometer and Gravity in").wait_for()
        state = client.get(urls.state_url).json()["phones"][0]
        card = page.locator(".phone").first
        shown = [
            card.locator(part).inner_text() for part in (".device", ".activity", ".steps", ".confidence")
        ]
        assert shown == [MARKUP, state["activity"], str(state["steps"]), f"{state['confidence']:.0%}"]
        assert card.locator("path").get_attribute("d").count("L") == 199
        assert card.locator(".bouts div").count() == len(state["bouts"])
        assert page.locator("#phones img, #phones b").count() == 0 and page.title() == "Live · harcube"
        assert not overflows(page) and page.is_hidden("#local") and page.is_visible("summary")

        page.set_viewport_size({"width": 1280, "height": 800})
        assert len({own.bounding_box()["y"] for own in page.locator(".phone").all()}) == 1
        page.set_viewport_size({"width": PHONE_WIDTH, "height": 500})
        page.locator("summary").scroll_into_view_if_needed()
        program.process.terminate()
        page.get_by_text("harcube does not answer").wait_for()
        assert page.locator("#offline").bounding_box()["y"] == 0 < page.evaluate("scrollY")
        assert page.locator(".status").all_inner_texts() == ["not live"] * 2
        told = program.ended(0).err.splitlines()
        assert len(told) == 2 and "A test push arrived" in told[0] and "Turn on Accelerometer" in told[1]


def test_the_page_offers_the_address_for_a_phone_as_a_code(tmp_path, open_page):
    zxingcpp = pytest.importorskip("zxingcpp", reason="needs zxing-cpp to read the code")
    from PIL import Image

    offered = ["http://192.168.1.20:8000/data?token=abc", "http://10.0.0.5:8000/data?token=abc"]
    with start(tmp_path, "--replay", "simulated", "--speed", 20) as program:
        page = open_page("about:blank", width=PHONE_WIDTH)
        page.route("**/state", lambda r: r.fulfill(json=r.fetch().json() | {"push_urls": offered}))
        page.goto(addresses(program).page_url)
        page.locator(".totals").get_by_text("walking").wait_for()
        page.get_by_text("Connect a phone").click()
        for address in offered:
            page.select_option("select", address)
            page.wait_for_function("() => document.getElementById('qr').complete")
            picture = Image.open(io.BytesIO(page.locator("#qr").screenshot()))
            assert zxingcpp.read_barcode(picture).text == address == page.inner_text("#push")
        assert not overflows(page) and page.inner_text(".device") == "simulated"
        page.unroute_all(behavior="ignoreErrors")


def test_a_phone_on_another_network_namespace_reaches_the_address_in_the_code(tmp_path):
    pytest.importorskip("zxingcpp", reason="needs zxing-cpp to read the code")
    isolated = ["unshare", "--map-root-user", "--net"]
    probe = [*isolated, "ip", "link", "add", "one", "type", "veth", "peer", "name", "two"]
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))) or subprocess.call(probe):
        pytest.skip("needs iproute2, and the right to make network namespaces with a veth pair")
    command = [*isolated, sys.executable, "-m", "tests.live.two_networks", tmp_path]
    found = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert found["scanned"].startswith("http://10.77.0.1:") and found["replies"] == [200, 200]
    assert found["phones"][0]["activity"] == "running" and found["by_default"] == []


def test_a_restart_keeps_the_token_until_a_new_one_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "user_state_path", lambda *_, **__: tmp_path / "state")
    first = _token("0.0.0.0", None)
    assert _token("0.0.0.0", None) == first != _token("0.0.0.0", "new") == _token("0.0.0.0", None)
    assert _token(None, None) is None and _token("0.0.0.0", "our-own-long-token") == "our-own-long-token"
    assert sys.platform == "win32" or (tmp_path / "state/live-token").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.harcube"], "Cannot read the model"),
        (["--replay", "absent.csv"], "absent.csv"),
        (["--speed", "2"], "need --replay"),
        (["--units", "acc=g"], "need --replay"),
        (["--replay", "absent.csv", "--speed", "0"], "above 0"),
        (["--phyphox", "ftp://127.0.0.1"], "not an address"),
        (["--token", "short"], "12 or more"),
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
