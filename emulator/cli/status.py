"""`chiprig status`: a running rig at a glance."""

import json

from chiprig.clients.connection import Connection
from chiprig.emulator.cli.options import AsJson, Connect, Token


def status(as_json: AsJson = False, connect: Connect = None, token: Token = None) -> None:
    """Show every device's state."""
    with Connection(connect, token) as rig:
        names = [device["name"] for device in rig.layout()["devices"]]
        devices = [json.loads(rig.request(f"device {name}")) for name in names]
    if as_json:
        print(json.dumps({"devices": devices}))
        return
    for device in devices:
        print(device["name"], device["chip"], device["state"])
