"""Driving a rig over REST: with httpx, curl, a generated client and the page at /docs."""

import importlib
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from browsing import chromium

from support import PATIENCE_S, ROOT, need, served, wait_for

READ_VCOM = {"messages": [{"address": 0x28, "write": [0]}, {"address": "0x28", "read": 2}]}


def test_transfers_give_their_bytes_in_hex(server):
    assert server.http.post("/api/i2c/1", json=READ_VCOM).json() == {"reads": ["4040"]}
    reply = server.http.post("/api/spi/0.0", json={"data": "a5" * 98, "bits": 783, "mode": 3})
    assert reply.json()["data"].endswith("5a" * 49)


def test_a_failure_on_the_wire_is_a_409_that_says_where(server):
    messages = [{"address": 0x28, "read": 1}, {"address": 0x28, "write": "02 00 00"}]
    nack = server.http.post("/api/i2c/1", json={"messages": messages})
    assert (nack.status_code, *map(nack.json().get, ("failure", "message", "byte"))) == (
        409,
        "nack",
        1,
        3,
    )
    server.http.post("/api/faults", json={"kind": "timeout", "i2c": 1})
    assert server.http.post("/api/i2c/1", json=READ_VCOM).json()["failure"] == "timeout"


def test_a_bad_message_keeps_the_good_one_before_it_off_the_wire(server):
    messages = [{"address": 0x28, "write": "0280"}, *[{"address": 0x28, "read": 8192}] * 2]
    assert server.http.post("/api/i2c/1", json={"messages": messages}).status_code == 422
    assert server.http.get("/api/clock").json()["now_ns"] == 0


def test_a_speed_is_written_as_anywhere_else(server):
    assert server.http.post("/api/i2c/1", json={**READ_VCOM, "speed_hz": "1MHz"}).status_code == 200
    assert server.http.get("/api/clock").json()["now_ns"] == 48_000  # five bytes and three edges
    refused = server.http.post("/api/spi/0.0", json={"data": "00", "speed_hz": "3V"})
    assert (refused.status_code, '"3V"' in refused.json()["detail"]) == (422, True)


def test_broken_json_and_a_time_with_no_unit_are_refused_in_plain_words(server):
    def refusal(body):
        headers = {"Content-Type": "application/json"}
        return server.http.post("/api/clock/step", content=body, headers=headers).json()["detail"]

    assert refusal('{"duration": 25}') == 'duration is a time with its unit, such as "25ms", not 25'
    assert refusal('{"duration": 25ms}') == "the body is not JSON: Expecting ',' delimiter, at 15"


def test_a_null_is_refused_in_one_line_that_says_where_it_is(server):
    for method, route, body, where in [
        ("PUT", "signals/pmic.vin_v", {"value": None}, "value"),
        ("PUT", "signals/wall.vcc_v", {"value": [3.3, None]}, "value.1"),
        ("PATCH", "signals", {"values": {"pmic.en": 1, "pmic.vin_v": None}}, "values.pmic.vin_v"),
        ("POST", "clock/step", {"duration": None}, "duration"),
        ("POST", "i2c/1", {"messages": [{"address": 40, "write": [None]}]}, "messages.0.write.0"),
    ]:
        reply = server.http.request(method, f"/api/{route}", json=body)
        cause = f'"{where}" is null; give it a value'
        assert (reply.status_code, reply.json()) == (422, {"detail": cause})
    headers = {"Content-Type": "application/json"}
    reply = server.http.post("/api/clock/step", content="null", headers=headers)
    assert reply.json() == {"detail": "the body is empty or null; send a JSON object"}
    assert server.http.post("/api/i2c/1", json=READ_VCOM | {"speed_hz": None}).status_code == 200


def test_a_transfer_never_comes_into_the_middle_of_anothers(server):
    with server.lines() as ask, ThreadPoolExecutor() as pool:
        assert [ask("i2c 1 start 0x28 w"), ask("i2c 1 write 2")] == ["ok", "ok"]
        pending = pool.submit(server.http.post, "/api/i2c/1", json=READ_VCOM)
        assert server.http.head("/api/health").status_code == 200
        assert [ask("i2c 1 write 0x80"), ask("i2c 1 stop")] == ["ok", "ok"]
        assert pending.result().status_code == 200
        assert ask("get pmic.acr") == "ok 128"


def test_the_report_and_layout_are_those_of_the_line_protocol(server):
    values = {"wall.vcc_v": [3.3, "4V5"], "backlight.en": False}
    reply = server.http.patch("/api/signals", json={"values": values})
    assert reply.json() == {"values": {"wall.vcc_v": [3.3, 4.5], "backlight.en": 0}}
    with server.connect() as rig:
        assert server.http.get("/api/report").json() == rig.report()
        assert server.http.get("/api/layout").json() == rig.layout()
    assert server.http.get("/api/devices/wall?first=1").json()["signals"]["vcc_v"] == [4.5]


def test_clearing_leaves_the_findings_whose_cause_still_holds(server):
    server.http.post("/api/i2c/1", json={"messages": [{"address": 0x28, "write": "0201"}]})
    server.http.put("/api/signals/pmic.vin_v", json={"value": 6.5})
    left = server.http.delete("/api/findings").json()
    assert {finding["rule"] for finding in left} == {"input.absolute-maximum"}
    server.http.put("/api/signals/pmic.vin_v", json={"value": 3.3})
    assert server.http.delete("/api/findings").json() == []


def test_a_wait_steps_a_manual_clock_and_says_what_the_value_was(server):
    server.http.put("/api/signals/pmic.en", json={"value": 0})
    server.http.post("/api/clock/step", json={"duration": "1s"})
    low = {"path": "pmic.avdd_v", "at_least": "7V9", "at_most": 8.1, "timeout": "1ms"}
    late = server.http.post("/api/wait", json=low)
    assert late.status_code == 409
    assert "after 1 ms, and not at least 7.9 and at most 8.1" in late.json()["detail"]
    server.http.put("/api/signals/pmic.en", json={"value": 1})
    reached = server.http.post("/api/wait", json=low | {"timeout": "100ms"}).json()
    assert reached["now_ns"] == pytest.approx(1004.2e6, abs=0.15e6)  # 3.2 ms of soft start


def test_a_wait_leaves_a_drivers_clock_alone_and_holds_nothing_up(server):
    lit = {"path": "backlight.leda1_ma", "equals": 16.5, "timeout": "60s"}
    with server.lines() as ask, ThreadPoolExecutor() as pool:
        ask("clock hold manual")
        pending = pool.submit(server.http.post, "/api/wait", json=lit)
        assert server.http.post("/api/wait", json=lit | {"timeout": "20ms"}).status_code == 409
        assert ask("i2c 1 w2@0x66 0 0x20 w2 3 1") == "ok"
        assert pending.result().json() == {"value": 16.5, "now_ns": 570_000}


def test_waits_past_the_limit_are_refused_until_their_clients_leave(server):
    body = b'{"path": "pmic.en", "equals": 0, "timeout": "3600s"}'
    head = b"POST /api/wait HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    at_once = {"path": "pmic.en", "equals": 1, "timeout": "0s"}
    server.http.put("/api/clock", json={"mode": "realtime"})
    port = int(server.url.rpartition(":")[2])
    clients = [socket.create_connection(("127.0.0.1", port)) for _ in range(40)]
    for client in clients:
        client.sendall(head + b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
    wait_for(lambda: server.http.post("/api/wait", json=at_once).status_code == 429)
    for client in clients:
        client.close()
    wait_for(lambda: server.http.post("/api/wait", json=at_once).status_code == 200)


@pytest.mark.parametrize("clock", ["manual", "realtime"])
def test_curl_alone_lights_an_led_and_stores_vcom(tmp_path, clock):
    need("curl")
    with served(tmp_path, "--clock", clock) as server:
        command = ["sh", ROOT / "examples/curl.sh", server.url]
        output = subprocess.check_output(command, text=True, env={"PATH": os.environ["PATH"]})
        assert '"value":16.5' in output
        assert output.endswith('{"path":"pmic.ivr","value":64,"unit":""}\n')
        assert server.http.get("/api/findings").json() == []


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    options = "--clock", "manual", "--token", "sesame"
    with served(tmp_path_factory.mktemp("guarded"), *options) as server:
        yield server


def operations(server):
    api = server.http.get("/openapi.json").json()
    for path, methods in api["paths"].items():
        for method, operation in methods.items():
            yield method, path, operation, api["components"]["schemas"]


def test_every_route_is_behind_the_token_and_the_origin_check(guarded):
    foreign = {"Authorization": "Bearer sesame", "Origin": "http://elsewhere.invalid"}
    for method, path, *_ in [*operations(guarded), ("head", "/api/health")]:
        assert guarded.http.request(method, path).status_code == 401
        assert guarded.http.request(method, path, headers=foreign).status_code == 403


def test_a_generated_client_works_on_every_route(guarded, tmp_path, monkeypatch):
    (tmp_path / "api.json").write_bytes(guarded.http.get("/openapi.json").content)
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    generate = [Path(sys.executable).with_name("openapi-python-client"), "generate"]
    generate += ["--path", "api.json", "--config", "config.json", "--meta", "none"]
    subprocess.run(generate, cwd=tmp_path, check=True, timeout=PATIENCE_S)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("chiprig_client.models")
    client = importlib.import_module("chiprig_client").AuthenticatedClient(
        guarded.url, "sesame", httpx_args={"trust_env": False}
    )
    results = {}
    with client:
        for _, _, operation, schemas in operations(guarded):
            parameters = (each for each in operation.get("parameters", ()))
            examples = {each["name"]: each["schema"].get("examples") for each in parameters}
            arguments = {name: given[0] for name, given in examples.items() if given}
            if body := operation.get("requestBody"):
                model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                kind = getattr(models, model.replace("I2c", "I2C"))
                arguments["body"] = kind.from_dict(schemas[model]["examples"][0])
            name = operation["operationId"]
            module = importlib.import_module(f"chiprig_client.api.default.{name}")
            reply = module.sync_detailed(client=client, **arguments)
            assert (name, reply.status_code) == (name, 200)
            results[name] = reply.parsed
    assert None not in results.values()
    assert results["i2c_transfer"].reads == ["40"]
    assert results["get_report"].signals["pmic.wr"] == 128
    assert "$enddefinitions" in results["get_trace_vcd"]
    assert results["get_trace_pcap"].payload.read()[20] == 209  # LINKTYPE_I2C_LINUX
    assert "event: update" in results["watch"]


@pytest.mark.browser
def test_the_docs_page_makes_a_transfer_and_loads_nothing_from_elsewhere(guarded):
    with chromium() as browser:
        page, fetched, errors = browser.new_page(), [], []
        page.on("request", lambda request: fetched.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(f"{guarded.url}/docs")
        page.fill("#token", "sesame")
        page.click("#i2c_transfer summary")
        page.click("#i2c_transfer button")
        page.wait_for_selector('#i2c_transfer pre:has-text("reads")')
        assert page.inner_text("#i2c_transfer pre") == '200 OK\n{"reads":["40"]}'
        assert "messages[].address" in page.inner_text("#i2c_transfer")
        assert page.locator("details").count() == len(list(operations(guarded)))
    assert (errors, [url for url in fetched if not url.startswith(guarded.url)]) == ([], [])
