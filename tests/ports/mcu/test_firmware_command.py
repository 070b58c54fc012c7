"""`chiprig firmware`, with the example sketch."""

import json
import re
import signal
import subprocess
from pathlib import Path

import pytest

from chiprig.emulator.rig.file import BUILT_IN
from support import CHIPRIG, PATIENCE_S, ROOT, chiprig, need, served, wait_for

pytestmark = pytest.mark.uno

PRINTED = """\
backlight level: 32
during the write cycle: 2
after the write cycle: 0
wall dot correction: 32
"""


@pytest.fixture
def example(build):
    return build(ROOT / "examples/arduino/four_chips/four_chips.ino")


def test_the_example_drives_all_four_chips_and_two_runs_give_the_same_report(
    avr8js, example, tmp_path
):
    reports = []
    for image in (example, example.with_suffix(".elf")):
        report, trace = tmp_path / f"{len(reports)}.json", tmp_path / "run.vcd"
        options = ("--for", "100ms", "--strict", "--report", report, "--trace", trace)
        done = chiprig("firmware", image, *options)
        assert (done.returncode, done.stdout) == (0, PRINTED)
        assert "$enddefinitions" in trace.read_text()
        reports.append(report.read_text())
    assert reports[0] == reports[1]

    report = json.loads(reports[0])
    signals = report["signals"]
    assert (signals["backlight.leda1_ma"], signals["pmic.ivr"]) == (16.5, 64)
    assert signals["wall.1.led15_ma"] == pytest.approx(49.88 / 4, abs=0.01)
    assert signals["panel.pwm_hz"] == pytest.approx(490.2, abs=0.2)
    for string in range(1, 5):
        assert signals[f"panel.ch{string}_ma"] == pytest.approx(20 * 64 / 255)
    assert [finding["rule"] for finding in report["findings"]] == ["isl78419.busy"]


def test_an_injected_fault_fails_a_strict_run(avr8js, example):
    fault = "cut spi=0.0 byte=10"
    done = chiprig("firmware", example, "--for", "40ms", "--strict", "--inject", fault)
    assert done.returncode == 1
    assert "LDI latched after 80 bits" in done.stderr


def test_a_call_that_never_returns_is_a_hang_once_it_has_waited_long_enough(avr8js, build):
    image = build(Path(__file__).with_name("sketches") / "twi.ino")
    done = chiprig("firmware", image, "--for", "70ms", "--inject", "hold i2c=1")
    assert done.returncode == 1
    assert "the firmware hung on the TWI" in done.stderr and "no chip" not in done.stderr
    done = chiprig("firmware", image, "--for", "20ms", "--inject", "timeout i2c=1")
    assert done.returncode == 0 and "the run ended in a wait" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_with_its_report(avr8js, example, tmp_path, number):
    report = tmp_path / "report.json"
    command = [CHIPRIG, "firmware", example, "--for", "3600s", "--report", report]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "backlight level: 32\n"
        process.send_signal(number)
        process.communicate(timeout=PATIENCE_S)  # which also waits for Node to close the pipe
    assert process.returncode == 128 + number
    assert json.loads(report.read_text())["signals"]["backlight.ledacnt"] == 32


@pytest.mark.parametrize("place", ["node_modules", "prefix/lib/node_modules", None])
def test_avr8js_is_found_above_the_working_folder_or_globally(
    node_modules, example, tmp_path, place
):
    if place:
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).symlink_to(node_modules)
    (tmp_path / "work").mkdir()
    env = {"NODE_PATH": "", "npm_config_prefix": str(tmp_path / "prefix")}
    done = chiprig("firmware", example, "--for", "5ms", cwd=tmp_path / "work", env=env)
    if place:
        assert done.stdout.startswith("backlight level: 32")
    else:
        assert done.returncode == 1
        assert done.stderr.startswith("chiprig: avr8js is not installed; run: npm install avr8js")


def test_without_node_the_message_has_the_command_that_installs_it(example, tmp_path):
    done = chiprig("firmware", example, env={"PATH": str(tmp_path)})
    assert done.returncode == 1
    assert done.stderr.endswith("run: apt install nodejs npm && npm install avr8js\n")


def test_bad_input_is_one_line(example, tmp_path):
    cut, mega = tmp_path / "cut.hex", tmp_path / "mega.elf"
    cut.write_bytes(example.read_bytes()[:100])
    compile_ = [need("avr-gcc"), "-mmcu=atmega2560", "-xc", "-", "-o", mega]
    subprocess.run(compile_, input=b"int main(void) {}", check=True)
    for arguments, message in [
        ([cut], f"{cut}: line 3 is not a whole Intel HEX record"),
        ([mega], f"{mega}: it was built for another AVR; build it with -mmcu=atmega328p"),
        ([tmp_path], f"{tmp_path}: Is a directory"),
        ([example, "--for", "2"], '--for: "2" is not a time with a unit, such as "25ms" or "2s"'),
        ([example, "--inject", "nack"], '--inject "nack": a fault needs one bus: give i2c or spi'),
    ]:
        done = chiprig("firmware", *arguments)
        assert (done.returncode, done.stdout, done.stderr) == (1, "", f"chiprig: {message}\n")


def test_a_crash_is_one_line_and_fails_the_run_which_still_has_its_report(avr8js, build, tmp_path):
    image = build(Path(__file__).with_name("sketches") / "astray.ino")
    done = chiprig("firmware", image, "--report", tmp_path / "report.json", input="j")
    assert done.returncode == 1
    why = "the firmware crashed on a jump to where there is no code"
    assert re.fullmatch(rf"chiprig: after \S+ ms, at 0x7000, {why}\n", done.stderr)
    assert "signals" in json.loads((tmp_path / "report.json").read_text())


def test_it_runs_on_a_servers_rig_with_that_rigs_wiring_and_can_be_watched(
    avr8js, example, tmp_path
):
    (tmp_path / "rig.toml").write_text(f"{BUILT_IN.read_text()}[adapters.uno]\nd9 = false")
    with served(tmp_path, tmp_path / "rig.toml", "--token", "secret") as server:
        watcher = server.connect("secret")
        command = [CHIPRIG, "firmware", example, "--connect", server.tcp, "--token", "secret"]
        command += ["--inject", "nack i2c=1 address=0x28", "--for", "3600s"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                wait_for(lambda: watcher["wall.1.gs15"] == 1024)
                assert json.loads(watcher.request("clock"))["mode"] == "external"
                headers = {"Authorization": "Bearer secret"}
                assert "16.5" in server.http.get("/api/devices/backlight", headers=headers).text
            finally:
                process.terminate()
            printed, _ = process.communicate(timeout=PATIENCE_S)
        assert "during the write cycle: 0" in printed  # the write that begins it was refused
        assert watcher["panel.pwm_duty"] == 0
        assert json.loads(watcher.request("clock"))["mode"] == "realtime"
        watcher.close()


def test_a_fault_within_the_mcu_is_a_warning_like_any_other(avr8js, build, tmp_path):
    image, report = build(Path(__file__).with_name("sketches") / "astray.ino"), tmp_path / "r.json"
    run = ("firmware", image, "--for", "5ms", "--report", report)
    assert chiprig(*run, "--strict", input="kke").returncode == 0
    done = chiprig(*run, "--fail-on", "warning", input="kke")
    assert done.returncode == 1 and "chiprig: warning firmware.misuse: uno at " in done.stderr
    (finding,) = json.loads(report.read_text())["findings"]
    assert finding["count"] == 2 and 0 < finding["time_ns"] < 5e6
