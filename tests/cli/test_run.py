import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from chiprig.emulator.ports.vdev.seccomp import command, machine
from chiprig.protocols.errors import ChiprigError
from support import CHIPRIG, PATIENCE_S, ROOT, chiprig, need, served, wait_for

PATH = {"PATH": f"{Path(CHIPRIG).parent}:{os.environ['PATH']}:/usr/sbin"}
RESERVED_ACR = "i2cset -y 1 0x28 2 0x01"


@pytest.fixture(autouse=True)
def _i2c_tools():
    need("i2cset")


FIND_STORE = "readlink /proc/$PPID/fd/* | grep chiprig-vdev"  # chiprig holds its folder open


def run(*options, script, env=None, **more):
    return chiprig("run", *options, "--", "sh", "-ec", script, env=PATH | (env or {}), **more)


def start(*words, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    words = [CHIPRIG, "run", *words]
    return subprocess.Popen(words, env=os.environ | PATH, text=True, **pipes | options)


def state_of(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]


def test_a_user_who_is_not_root_sees_the_chips():
    words = [CHIPRIG, "run", "sh", "-c", f"id -u; {need('i2cdetect')} -y 1"]
    if os.getuid() == 0:
        # Root's Python may be in root's home, so the user is let read files, and no more.
        reader = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        user = [need("setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups"]
        can_run = subprocess.run([*user, CHIPRIG, "--version"], capture_output=True).returncode == 0
        words = [*user, *([] if can_run else reader), *words]
    user_id, *cells = subprocess.check_output(words, text=True, cwd="/").split()
    assert user_id != "0"
    assert {"28", "66"} <= set(cells)


def test_get_set_and_step_work_from_inside_on_a_private_port():
    script = """
        i2cset -y 1 0x66 0 0x20; i2cset -y 1 0x66 3 1
        chiprig set backlight.vin_v 4.2; chiprig step 10ms; chiprig get backlight.leda1_ma
        echo ${CHIPRIG_ADDRESS%:*} ${#CHIPRIG_TOKEN}
        CHIPRIG_TOKEN= chiprig step 1s
    """
    done = run("--clock", "manual", script=script, env={"CHIPRIG_ADDRESS": "127.0.0.1:1"})
    assert done.stdout.split() == ["10580000", "16.5", "127.0.0.1", "32"]
    assert "needs a token" in done.stderr


def test_input_output_environment_and_exit_code_pass_through():
    script = 'cat; echo "$WORD $OPENBLAS_NUM_THREADS" >&2; yes | head -0; ls /proc/$$/fd; exit 42'
    done = run(script=script, input="in\n", env={"WORD": "word"})
    expected = subprocess.run(
        ["sh", "-ec", script],
        input="in\n",
        env=os.environ | {"WORD": "word"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (42, expected.stdout, expected.stderr)


def test_findings_are_printed_and_fail_only_a_strict_run(tmp_path):
    done = run(script=RESERVED_ACR)
    assert done.returncode == 0
    assert done.stderr.startswith("chiprig: error isl78419.reserved-acr: pmic at ")

    report, trace = tmp_path / "report.json", tmp_path / "trace.log"
    assert (
        run("--strict", "--report", report, "--trace", trace, script=RESERVED_ACR).returncode == 1
    )
    assert json.loads(report.read_text())["findings"][0]["rule"] == "isl78419.reserved-acr"
    assert "ACR=0x01" in trace.read_text()


def test_the_example_with_a_missing_wait_fails_and_its_twin_passes():
    def attempt(name):
        script = ROOT / "examples/missing_wait" / name
        return chiprig("run", "--clock", "sleeps", "--strict", sys.executable, script)

    broken, fixed = attempt("store_vcom.py"), attempt("store_vcom_fixed.py")
    assert (broken.returncode, fixed.returncode, fixed.stdout) == (1, 0, "stored\n")
    assert "isl78419.busy" in broken.stderr


def test_a_child_that_outlives_its_parent_keeps_its_devices():
    orphan = "while kill -0 $$ 2>/dev/null; do sleep 0.01; done; i2cget -y 1 0x28 0"
    done = run(script=f"({orphan}) & exit 3")
    assert (done.returncode, done.stdout) == (3, "0x40\n")


def test_a_signal_is_passed_on_and_death_by_one_is_repeated_after_the_findings():
    script = f"trap 'echo caught' USR1; {RESERVED_ACR}; echo $$; while :; do read line; done"
    with start("sh", "-c", script) as process:
        pid = int(process.stdout.readline())
        wait_for(lambda: state_of(pid) == "S")
        process.send_signal(signal.SIGUSR1)
        process.stdin.write("\n")
        process.stdin.flush()
        assert process.stdout.readline() == "caught\n"
        process.terminate()
        assert process.wait(PATIENCE_S) == -signal.SIGTERM
        assert "reserved-acr" in process.stderr.read()


def test_once_the_command_has_ended_signals_go_to_what_it_left_behind():
    with start("sh", "-c", "sleep 1000 & echo $$") as process:
        pid = int(process.stdout.readline())
        wait_for(lambda: not Path(f"/proc/{pid}").exists())
        process.terminate()
        assert process.wait(PATIENCE_S) == 0


def test_a_signal_that_kills_the_command_reaches_its_orphans_too():
    with start("sh", "-c", "sleep 1000 & echo; wait") as process:
        process.stdout.readline()
        process.terminate()
        assert process.wait(PATIENCE_S) == -signal.SIGTERM


def test_the_run_stops_and_continues_with_the_command():
    with start("sh", "-c", "kill -TSTP $$; echo on", process_group=0) as process:
        assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])
        process.send_signal(signal.SIGCONT)
        assert process.stdout.read() == "on\n"


def test_the_command_has_the_terminal_and_gets_ctrl_c_once():
    program = """if True:
        import os, signal
        wanted = {signal.SIGINT, signal.SIGUSR1}
        signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
        print(os.tcgetpgrp(0) == os.getpgrp(), flush=True)
        for _ in range(2):
            print(signal.sigwait(wanted).name, flush=True)
    """
    keyboard, terminal = pty.openpty()
    words = [need("setsid"), "--ctty", CHIPRIG, "run", sys.executable, "-c", program]
    with subprocess.Popen(words, stdin=terminal, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "True\n"
        os.write(keyboard, b"\x03")
        assert process.stdout.readline() == "SIGINT\n"
        process.send_signal(signal.SIGUSR1)
        assert process.stdout.readline() == "SIGUSR1\n"
    assert process.returncode == 0
    os.close(keyboard)
    os.close(terminal)


def test_connect_uses_the_servers_rig_token_and_clock_and_outlives_the_server(tmp_path):
    need("gpioset")
    with served(tmp_path, "--token", "s3cret") as server:
        options = ("--connect", server.tcp, "--token", "s3cret")
        script = "gpioset 0 0=0; chiprig step 0ms; sleep 0.025; chiprig step 0ms"
        before, after = map(int, run(*options, "--clock", "sleeps", script=script).stdout.split())
        assert 25_000_000 <= after - before < 30_000_000  # Python reads clocks as it starts
        with server.connect("s3cret") as rig:
            assert rig["backlight.en"] == 0
            assert json.loads(rig.request("clock"))["mode"] == "realtime"
        process = start(*options, "sh", "-c", "echo; read x; i2ctransfer -y 1 r1@0x66; echo on")
        process.stdout.readline()
    output, errors = process.communicate("\n", PATIENCE_S)
    assert (process.returncode, output) == (1, "on\n")
    assert "the server is gone" in errors
    assert "No such device\n" in errors


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rig", "board.toml"], "board.toml: devices.a"),
        (["--rig", "board.toml", "--connect", "127.0.0.1"], "--rig contradicts --connect"),
        (["--adapter", "bcm2385"], 'did you mean "bcm2835"?'),
        (["--report", "no/report.json"], "there is no folder no"),
        (["--trace", "trace.txt"], ".vcd"),
    ],
)
def test_bad_options_stop_the_run_before_the_command_starts(rig_file, options, message):
    folder = rig_file('[devices.a]\nchip = "nonesuch"').parent
    done = run(*options, script="echo started", cwd=folder)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert message in done.stderr


def test_the_generic_controller_replaces_a_boards_own_only_if_it_is_asked_for():
    board, nack = ("--board", "raspberry-pi-4"), "i2ctransfer -y 1 r1@0x51"
    assert "Remote I/O error" in run(*board, script=nack).stderr
    assert "No such device or address" in run(*board, "--adapter", "generic", script=nack).stderr


def test_a_command_that_cannot_be_run_has_a_shells_exit_code(tmp_path):
    absent, folder = chiprig("run", "nonesuch"), chiprig("run", tmp_path)
    assert (absent.returncode, folder.returncode) == (127, 126)
    assert absent.stderr == 'chiprig: cannot run "nonesuch": no such command\n'


def test_a_nested_run_names_the_cause_and_the_alternative():
    done = chiprig("run", CHIPRIG, "run", "true")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "inside another `chiprig run`" in done.stderr
    assert "`chiprig serve`" in done.stderr


def test_a_kernel_that_lacks_a_flag_is_named():
    # To this kernel an unknown flag is what WAIT_KILLABLE_RECV is to an old one.
    program = f"""if True:
        import {command.__package__}.listener as listener
        from chiprig.emulator.cli.main import main
        listener._WAIT_KILLABLE_RECV = 1 << 30
        main()
    """
    words = [sys.executable, "-c", program, "run", "true"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "needs Linux 5.19 or later" in done.stderr


def test_another_system_is_named(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(ChiprigError, match=r"needs Linux, and this is darwin.*chiprig serve"):
        machine.machine_abi()


def test_a_32_bit_python_on_a_64_bit_kernel_is_named(monkeypatch):
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    with pytest.raises(ChiprigError, match="64-bit Python, and this one is 32-bit"):
        machine.machine_abi()


def test_a_run_imports_nothing_heavy_and_leaves_no_files():
    done = run(script=FIND_STORE, env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "chiprig.emulator.ports.vdev.seccomp.supervisor" in imported
    assert not imported & {"asyncio", "fastapi", "pydantic", "rich"}
    assert not Path(done.stdout.strip()).exists()


def test_a_run_clears_what_a_killed_one_left_and_spares_a_living_ones():
    words = [CHIPRIG, "run", "sh", "-c", f"{FIND_STORE}; read line"]
    runs = [subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in "ab"]
    with runs[0] as killed, runs[1]:
        left, living = (Path(each.stdout.readline().decode().strip()) for each in runs)
        assert (left / "dev/i2c-1").exists()
        killed.kill()
        killed.wait()
        assert run(script="true").returncode == 0
        assert (left.exists(), living.exists()) == (False, True)


RESET = f"{sys.executable} -c 'from chiprig.clients import Connection; Connection().reset()'"


def test_a_reset_does_not_hide_a_finding_from_the_run_that_raised_it(tmp_path):
    with served(tmp_path) as server:
        for where in ((), ("--connect", server.tcp)):
            report = tmp_path / "report.json"
            done = run(*where, "--strict", "--report", report, script=f"{RESERVED_ACR}; {RESET}")
            (finding,) = json.loads(report.read_text())["findings"]
            assert (done.returncode, finding["severity"]) == (1, "error")
            assert finding["rule"] in done.stderr
        later = run("--connect", server.tcp, "--strict", script=RESET)
        assert (later.returncode, later.stderr) == (0, "")


def test_the_servers_clock_comes_back_after_the_last_run_even_if_that_is_killed(tmp_path):
    with served(tmp_path) as server, server.connect() as rig:

        def mode():
            return json.loads(rig.request("clock"))["mode"]

        words = "--connect", server.tcp, "--clock", "sleeps", "sh", "-c", "echo; read x"
        with start(*words) as first:
            first.stdout.readline()
            with start(*words) as second:
                second.stdout.readline()
                first.communicate("\n", PATIENCE_S)
                assert mode() == "manual"
                second.kill()
        wait_for(lambda: mode() == "realtime", "the clock")


def test_a_crash_that_the_driver_swallows_fails_a_strict_run(rig_file, tmp_path):
    (tmp_path / "own.py").write_text(
        "from chiprig.emulator import RegisterChip\n"
        "class Own(RegisterChip):\n"
        "    address = 0x10\n"
        "    def read(self): return 1 // 0\n"
    )
    file = rig_file('[devices.own]\nchip = "own.py:Own"\ni2c = 1\n')
    done = run("--rig", file, "--strict", script="i2cget -y 1 0x10 || true")
    assert done.returncode == 1
    assert "rig.crashed" in done.stderr
