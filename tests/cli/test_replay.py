import json

import pytest
import typer
from waves import Wave

from chiprig.emulator.cli.replay import replay
from chiprig.protocols.errors import ChiprigError
from support import chiprig

LIGHT = "S cc+ 00+ 20+ P S cc+ 03+ 01+ P "


def board(script):
    return Wave(SCL=1, SDA=1).i2c(script).wait(5_000_000)


def test_it_prints_the_log_and_each_mismatch_and_saves_the_report_and_trace(tmp_path):
    capture, report, trace = (tmp_path / name for name in ("a.sr", "a.json", "a.analog.vcd"))
    capture.write_bytes(board(LIGHT + "S 80+ P S 50+ 00+ S 51+ 80- P").sr())
    done = chiprig("replay", capture, "--report", report, "--trace", trace)
    difference = "byte 1 of a read, ivr: the real chip gave 0x80, and the model 0x40"
    assert done.returncode == 1
    assert [line.strip() for line in done.stdout.splitlines()] == [
        "0.01 ms  i2c-1  0x66  write LEDACNT=0x20 (16.5 mA)",
        "0.30 ms  i2c-1  0x66  write LEDPWRCNT=0x01 (A1 on)",
        "0.60 ms  i2c-1  0x40  write",
        "0.71 ms  i2c-1  0x28  read IVR=0x80 (setting 1)",
        f"1.00 ms  pmic  MISMATCH {difference}",
    ]
    assert done.stderr.splitlines() == [
        "chiprig: times are judged to within 1 µs, the capture's sample period",
        "chiprig: not in the rig: 0x40 (1×)",
        f"chiprig: mismatch: pmic at 1.005 ms: {difference}",
        'chiprig: pmic: this matches `bit_order = "msb-first"`',
        "chiprig: 1 mismatch in 10 ACKs, bytes and edges compared",
    ]
    saved = json.loads(report.read_text())
    assert saved["signals"]["backlight.leda1_ma"] == 16.5
    what = {"time_ns": 1_005_000, "device": "pmic", "what": "byte 1 of a read, ivr"}
    assert saved["mismatches"] == [what | {"real": "0x80", "model": "0x40"}]
    assert saved["replay"]["other_addresses"] == [{"bus": 1, "address": 0x40, "count": 1}]
    assert "r16.5 " in trace.read_text()


def exit_code(capture, **options):
    with pytest.raises(typer.Exit) as raised:
        replay(capture, **options)
    return raised.value.exit_code


@pytest.mark.parametrize(
    ("script", "options", "code"),
    [
        (LIGHT, {"strict": True}, 0),
        ("S cc+ 03+ 01+ P", {"strict": True}, 0),
        ("S 50+ 02+ 01+ P", {}, 0),
        ("S 50+ 02+ 01+ P", {"strict": True}, 1),
        ("S cc+ 00+ 01+ 01+ P", {"strict": True}, 0),
        ("S cc+ 00+ 01+ 01+ P", {"fail_on": "warning"}, 1),
    ],
)
def test_findings_fail_it_as_they_do_a_run(tmp_path, script, options, code):
    (tmp_path / "a.csv").write_text(board(script).csv())
    assert exit_code(tmp_path / "a.csv", **options) == code


def test_the_log_of_a_capture_that_overflows_the_trace_is_whole(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("chiprig.emulator.sim.trace.CAPACITY", 400)
    (tmp_path / "a.vcd").write_text(board("S cc+ 00+ 20+ P " * 100).vcd())
    assert exit_code(tmp_path / "a.vcd") == 0
    assert [line.split("  ")[-1] for line in capsys.readouterr().out.splitlines()] == [
        "write LEDACNT=0x20 (16.5 mA)"
    ] * 100


def test_the_verdict_says_if_the_capture_stops_within_a_transfer(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(board(LIGHT + "S cc+").csv())
    assert exit_code(tmp_path / "a.csv", strict=True) == 0
    assert capsys.readouterr().err.endswith("compared; the capture stops within a transfer\n")


def test_a_damaged_file_is_one_line_and_leaves_no_report(tmp_path):
    capture = tmp_path / "a.sr"
    capture.write_bytes(board(LIGHT).sr()[:-40])
    done = chiprig("replay", capture, "--report", tmp_path / "a.json")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)
    assert done.stderr.startswith(f"chiprig: {capture}: it is a zip that is cut off or damaged")
    assert not (tmp_path / "a.json").exists()


def test_what_is_wrong_with_the_arguments_is_said_first(tmp_path):
    capture = tmp_path / "a.vcd"
    with pytest.raises(ChiprigError, match=r"cannot read .*a\.vcd: No such file"):
        replay(capture)
    capture.write_text(board(LIGHT).vcd())
    with pytest.raises(ChiprigError, match="it is the capture"):
        replay(capture, trace=capture)
    with pytest.raises(ChiprigError, match='"fast" is not a sample rate'):
        replay(capture, sample_rate="fast")
