"""Runs in a network namespace of its own, as the computer, and makes a second one for a phone.

It prints what the phone got from the address in the QR code. `test_program.py` starts it.
"""

import io
import json
import subprocess
import sys
from pathlib import Path

import httpx
import zxingcpp
from PIL import Image

from tests.live.mocks import messages, readings
from tests.live.test_program import addresses, start

_PHONE = """
import httpx, json, sys
with httpx.Client(trust_env=False, timeout=60) as client:
    try:
        page = client.get(sys.argv[1])
        pushes = {client.post(sys.argv[1], json=message).status_code for message in json.load(sys.stdin)}
        print([page.status_code, *pushes])
    except httpx.ConnectError:
        print([])
"""


def main(folder):
    holder = ["unshare", "--net", "sh", "-c", "echo; cat"]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as phone:
        phone.stdout.readline()
        on_phone = ["nsenter", "--net", f"--target={phone.pid}"]
        for line in (
            "link set lo up",
            # A virtual machine's network, which looks more like a home's than the real one does.
            "link add virbr0 up type veth peer name guest",
            "link set guest up",
            "address add 192.168.122.1/24 dev virbr0",
            f"link add lan up type veth peer name wifi netns {phone.pid}",
            "address add 10.77.0.1/24 dev lan",
        ):
            subprocess.run(["ip", *line.split()], check=True)
        for line in ("address add 10.77.0.2/24 dev wifi", "link set wifi up"):
            subprocess.run([*on_phone, "ip", *line.split()], check=True)

        def replies(address):
            sent = json.dumps(messages(readings())[-12:])
            command = [*on_phone, sys.executable, "-c", _PHONE, address]
            return json.loads(subprocess.check_output(command, input=sent, text=True))

        with start(folder) as program:
            by_default = replies(addresses(program).push_url.replace("127.0.0.1", "10.77.0.1"))
        with start(folder, "--host", "0.0.0.0") as program, httpx.Client(trust_env=False) as client:
            state_url = httpx.URL(addresses(program).state_url).copy_with(host="127.0.0.1")
            offered = client.get(state_url).json()["push_urls"][0]
            picture = client.get(state_url.copy_with(path="/qr").copy_add_param("address", offered)).content
            scanned = zxingcpp.read_barcode(Image.open(io.BytesIO(picture))).text
            found = {"by_default": by_default, "scanned": scanned, "replies": replies(scanned)}
            print(json.dumps(found | client.get(state_url).json()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
