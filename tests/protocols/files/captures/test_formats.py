import codecs
import io
import os
import random
import struct
import subprocess
import tracemalloc
import zipfile

import pytest
from waves import Wave, session

from chiprig.protocols.errors import ChiprigError
from chiprig.protocols.files.captures.capture import FLOATING, UNKNOWN
from chiprig.protocols.files.captures.formats import open_capture
from chiprig.protocols.files.captures.grid import infer_sample_ps
from support import need

US = 10**6  # in picoseconds
CHANGES = [(0, (1, 1)), (2 * US, (1, 0)), (5 * US, (0, 0)), (1250 * US, (0, 1))]
CSV = "Time [s],SCL,SDA\n0.000000,1,1\n0.000002,1,0\n0.000005,0,0\n0.001250,0,1\n"
DECLARED = '$timescale 1us $end\n$var wire 1 ! SCL $end\n$var wire 1 " SDA $end\n'
HEADER = DECLARED + "$enddefinitions $end\n"
VCD = HEADER + '#0 1! 1"\n#2 0"\n#5 0!\n#1250 1"\n'
SAMPLES = b"\3\3\1\1\1" + bytes(1245) + b"\2"


def opened(content, sample_ps=None):
    return open_capture(
        io.BytesIO(content.encode() if type(content) is str else content), sample_ps
    )


def changes(content, names=("SCL", "SDA"), sample_ps=None):
    """Without the sample at the end, if that only repeats the levels."""
    capture = opened(content, sample_ps)
    samples = list(capture.samples([capture.channels.index(name) for name in names]))
    return samples[:-1] if len(samples) > 1 and samples[-1][1] == samples[-2][1] else samples


def timed(heading, *times):
    levels = ("1,1", "1,0", "0,0", "0,1")
    return f"{heading},SCL,SDA\n" + "".join(
        f"{t},{v}\n" for t, v in zip(times, levels, strict=True)
    )


ALIKE = {
    "csv": CSV,
    "logic 1": CSV.replace(",", ", ").replace("Time [s]", "Time[s]"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CSV.encode("utf-16-be"),
    "utf-16 with no mark": CSV.encode("utf-16-le"),
    "utf-32": CSV.encode("utf-32"),
    "tabs": CSV.replace(",", "\t"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": timed("Time [s]", '"0,0"', '"0,000002"', '"0,000005"', '"0,00125"'),
    "excel's hint": "sep=;\n" + CSV.replace(",", ";"),
    "title and empty rows": "Board 7,,\n\n" + CSV.replace("0.000005", ",,\n\n0.000005") + "\n\n",
    "separator at the ends": CSV.replace("\n", ",\n"),
    "a row of units": CSV.replace(" [s],SCL,SDA", ",SCL,SDA\nseconds,-,-"),
    "sigrok's, from a spreadsheet": "; Channels (2/8): SCL; SDA;\n; Samplerate:\xa01\xa0MHz;;\n"
    + timed("Sample", 0, 2, 5, 1250).replace("SCL,SDA", "LOGIC,LOGIC").replace(",", ";"),
    "exponents": timed("Time [s]", "0.00E+00", "2.00E-06", "5e-6", "1.25E-03"),
    "milliseconds": timed("time (ms)", "0", ".002", "0.005", "1.25"),
    "microseconds in cp1252": timed("Zeit [µs]", 0, 2, 5, 1250).encode("cp1252"),
    "nanoseconds, grouped": timed("TIME_NS", 0, "2 000", "5 000", '"1,250,000"'),
    "units in the cells": timed("Time", "0 s", "2us", "5 µs", "1.25 ms"),
    "time last": "SDA,SCL,Time [us]\n1,1,0\n0,1,2\n0,0,5\n1,0,1250\n",
    "words": "Time [us],SCL,SDA\n0,TRUE,High\n2,1.0,low\n5,FALSE,0.00\n1250,0,1\n",
    "analog": "Time [us],SCL,SCL,SDA\n0,3.3,1,1\n1,3.2,1,1\n2,3.1,1,0\n5,0.1,0,0\n1250,0,0,1\n",
    "logic 1 with analog": "Time [us],V,Time [us],SCL,SDA\n"
    "0,3.3,0,1,1\n1,3.2,2,1,0\n2,3.1,5,0,0\n3,0.1,1250,0,1\n4,0.2,,,\n5,0.2\n",
    "sample numbers": "; Samplerate: 1 MHz\n" + timed("Sample", 0, 2, 5, 1250),
    "vcd": VCD,
    "vcd from windows": VCD.replace("\n", "\r\n").encode("utf-16"),
    "vcd after a remark": "META samplerate: 1000000\n" + VCD,
    "vcd in femtoseconds": HEADER.replace("1us", "\n 100 fs\n")
    + '#0 1! 1" #20000000 0" #50000000 0! #12500000000 1"\n',
    "vcd from a simulator": DECLARED + "$var real 64 # v $end $var reg 8 $ n [7:0] $end\n"
    '$enddefinitions $end $dumpvars b1 ! H" r3.3 # bx $ $end #1 b101 $ $comment #9 0! $end\n'
    '#2 L" #2 #5 1! 0! #1250 1"\n',
    "session": session(["SCL", "SDA"], {"logic-1-1": SAMPLES}),
    "session of version 1": session(["SCL", "SDA"], {"logic-1": SAMPLES}, version="1"),
    "session in chunks, out of order": session(
        ["SCL", "SDA"], {f"logic-1-{n + 1}": SAMPLES[n * 110 :][:110] for n in range(11, -1, -1)}
    ),
    "session whose chunk ends in a sample": session(
        [None] * 8 + ["SCL", "SDA"],
        {"logic-1-1": b"\7\3\6", "logic-1-2": b"\3" + b"".join(b"\5%c" % b for b in SAMPLES[2:])},
        unitsize=2,
    ),
}


@pytest.mark.parametrize("form", ALIKE)
def test_each_form_of_one_capture_reads_alike(form):
    assert changes(ALIKE[form]) == CHANGES


def test_dates_keep_their_nanoseconds():
    day = "2024-02-29T23:59:59"
    times = f"{day}.999999001+00:00", f"{day}.999999501Z", "2024-03-01T01:00:00+01:00"
    samples = changes(timed("Time [s]", *times, "2024-03-01 00:00:01"))
    spans = [time - samples[0].time_ps for time, _ in samples]
    assert spans == [0, 500_000, 999_000, 10**12 + 999_000]


def test_times_before_a_trigger_are_negative():
    samples = changes(timed("Time [s]", "-0.5", "−0.000000001", "0", "+2"))
    assert [time for time, _ in samples] == [-5 * 10**11, -1000, 0, 2 * 10**12]


def test_rows_with_no_time_are_samples_at_the_rate_given():
    rows = "SCL,SDA\n" + "".join(f"{sample & 1},{sample >> 1}\n" for sample in SAMPLES)
    assert changes(rows, sample_ps=US) == CHANGES


def test_a_level_may_be_floating_or_unknown():
    assert changes(HEADER + "#0 z!\n") == [(0, (FLOATING, UNKNOWN))]
    assert changes("Time [s],SCL,SDA\n0,1,X\n") == [(0, (1, UNKNOWN))]


def test_the_outermost_of_a_simulators_namesakes_keeps_the_name():
    inner = '$scope module dut $end $var wire 1 # SCL $end $var wire 1 " SDA $end $upscope $end\n'
    capture = opened("$scope module tb $end\n" + inner + VCD)
    assert capture.channels == ["tb.dut.SCL", "SCL", "SDA"]


EXPORTS = [
    "vcd",
    "srzip",
    "csv",
    "csv:label=channel",
    "csv:label=off:time=true",
    "csv:time=true",
    "csv:time=true:dedup=true:label=channel:value=;",
]


@pytest.mark.parametrize("rate_hz", [500_000, 24_000_000])
def test_reads_what_sigrok_exports(tmp_path, rate_hz):
    chance = random.Random(rate_hz)
    samples = b"".join(bytes([chance.getrandbits(3)]) * chance.randint(1, 9) for _ in range(300))
    pairs = [(sample & 1, sample >> 2) for sample in samples]
    expected = [(n, pair) for n, pair in enumerate(pairs) if not n or pair != pairs[n - 1]]
    source = tmp_path / "source.sr"
    source.write_bytes(session(["0", "1", "2"], {"logic-1-1": samples}, samplerate=rate_hz))
    for number, form in enumerate(EXPORTS):
        output = tmp_path / f"{number}.out"
        command = [need("sigrok-cli"), "-i", source, "-O", form, "-o", output]
        subprocess.run(command, check=True, capture_output=True)
        content = output.read_bytes()
        read = changes(content, ("0", "2"))
        counted = [((time - read[0].time_ps) * rate_hz / 1e12, levels) for time, levels in read]
        assert counted == [(pytest.approx(n, abs=0.01), pair) for n, pair in expected], form
        assert opened(content).sample_ps == pytest.approx(1e12 / rate_hz), form
        if form == "vcd":
            lines = content.splitlines(keepends=True)
            for kept in (-1, -100):
                with pytest.raises(ChiprigError, match="cut off: sigrok ends a VCD with a time"):
                    changes(b"".join(lines[:kept]), ("0", "2"))


def declaring(size):
    """A session whose list of members says that its samples have this size."""
    content = bytearray(session(["SCL", "SDA"], {"logic-1-1": SAMPLES}))
    struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, size)
    return bytes(content)


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "")
    return file.getvalue()


def odd_session(members=None, **settings):
    return session(["SCL", "SDA"], members or {"logic-1-1": SAMPLES}, **settings)


REFUSED = [
    ("", "it is empty"),
    ("hello\n", "no .sr or VCD, and as CSV it has no row"),
    (b"\x89PNG\r\n\x1a\n\0\0\0", "line 3 is not text"),
    (b"<SALEAE>\0\0", "Saleae's binary format"),
    (b"\x1f\x8b\x08", "gzip"),
    (zipped("meta.json"), "Saleae Logic's own .sal"),
    (zipped("notes.txt"), "no sigrok session"),
    ("x" * 100_000, "line 1 has over 65,536 characters"),
    (CSV[:-3], "line 5: it is cut off after 2 of its 3 cells"),
    (CSV[:-2], 'line 5: the level of "SDA" is missing'),
    (CSV.replace("5,0,0", "5,0,7"), 'line 4: the level of "SDA" is "7"'),
    (CSV.replace("0.000005", "0.000001"), "line 4: .* is earlier than"),
    (CSV.replace("0.000005", "0.000002"), "line 4: .* has a spreadsheet rounded it"),
    (CSV.replace("0.000005", "soon"), 'line 4: "soon" is not a time'),
    (CSV.replace("0.000005", "#VALUE!"), 'line 4: "#VALUE!" is not a time'),
    (CSV.replace("0.000000", "#N/A"), 'line 2: "#N/A" is not a time'),
    (CSV.replace("0.000000", "NaN"), 'line 2: "NaN" is not a time'),
    (CSV.replace(".", ","), "line 2: .* both its separator and its decimal mark"),
    (CSV.replace(" [s]", ""), "has no unit"),
    (CSV.partition("\n")[2], "no row of headings"),
    ("SCL,SDA\n1,1\n", "--sample-rate"),
    ("logic,logic\n1,1\n", "label=channel"),
    ("Time [s],SCL,SDA\n0.1,3.3,3.2\n", "export the raw digital data"),
    (DECLARED, r"cut off: there is no \$enddefinitions"),
    (DECLARED[:-6], r"on line 3 has no \$end"),
    (HEADER, "has no samples"),
    (VCD[:-2], 'line 8 is cut off or damaged: "1" is for no variable'),
    (VCD + "#13", "line 9 is cut off or damaged: #13 comes after #1250"),
    (VCD + "#1e9", "is not a time"),
    (VCD + "oops", 'line 9 is damaged: "oops"'),
    (VCD.replace("1us", "1 week"), "not a timescale"),
    (VCD.partition("\n")[2], r"no \$timescale"),
    ("$scope module a $end\n" * 300, "scopes nest over 256 deep"),
    (odd_session()[:-30], "a zip that is cut off or damaged"),
    (declaring(0xFFFFFFFE), "the limit is 4 GiB"),
    (declaring(1000), "cut off or damaged"),
    (declaring(2000), "cut off or damaged"),
    (odd_session(version="3"), 'version "3"'),
    (odd_session(method=zipfile.ZIP_BZIP2), "deflate"),
    (odd_session(samplerate=None), "--sample-rate"),
    (odd_session(samplerate="fast"), "not a sample rate"),
    (odd_session(unitsize=0), "unitsize"),
    (odd_session(unitsize=2), "in the middle of a sample"),
    (odd_session(note="x" * 70_000), "its metadata is over the limit of 64 KiB"),
    (odd_session({"logic-1-1": b"\1", "logic-1-3": b"\1"}), '"logic-1-2" are missing'),
    (odd_session({"logic-1-1": b""}), "no samples"),
    (odd_session({"metadata": "nonsense"}), "its metadata cannot be read"),
    (session([], {"analog-1-1-1": b"1234"}), "no logic channel"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(ChiprigError, match=cause):
        changes(content)


def test_a_pipe_is_refused():
    reading, writing = os.pipe()
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe, pytest.raises(ChiprigError, match="it is a pipe"):
        open_capture(pipe)


def test_a_zip_with_an_enormous_list_of_members_is_refused():
    size = 17 << 20
    end = struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, 1, 1, size, 4, 0)
    with pytest.raises(ChiprigError, match="list of members is over 16 MiB"):
        opened(b"PK\3\4" + bytes(size) + end)


@pytest.mark.parametrize("form", ["csv", "vcd", "sr"])
def test_damage_anywhere_is_read_or_refused_in_one_line(form):
    content = getattr(Wave(SCL=1, SDA=1).i2c("S a0+ P"), form)()
    content = content.encode() if type(content) is str else content
    chance, refusals = random.Random(form), []
    for _ in range(300):
        damaged = bytearray(content[: chance.choice([None, chance.randrange(len(content))])])
        for _ in range(chance.randint(0, 3) if damaged else 0):
            damaged[chance.randrange(len(damaged))] = chance.choice(b'\0\xff"$#,;\n 19e')
        try:
            capture = opened(bytes(damaged))
            times = [time for time, _ in capture.samples(range(len(capture.channels)))]
            assert times == sorted(times)
        except ChiprigError as error:
            refusals.append(str(error))
    assert len(refusals) > 100
    assert all(message.isprintable() for message in refusals)


@pytest.mark.parametrize("form", ["csv", "vcd", "sr"])
def test_a_longer_capture_takes_no_more_memory(form):
    def peak(count):
        wave = Wave(SCL=1, SDA=1)
        for number in range(count):
            wave.set(200_000, SCL=number & 1)
        content = getattr(wave, form)()
        capture = opened(content)
        tracemalloc.start()
        try:
            assert sum(1 for _ in capture.samples([0, 1])) >= count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(9000) < 1.2 * peak(3000)


@pytest.mark.parametrize("rate_hz", [5e5, 1e6, 4e6, 6.25e6, 12e6, 16e6, 24e6, 50e6, 5e8])
def test_the_sample_rate_shows_in_times_that_were_rounded_to_nanoseconds(rate_hz):
    chance = random.Random(1)
    samples = sorted(chance.sample(range(10**7), 200))
    times_ps = [round(sample * 1e9 / rate_hz) * 1000 for sample in samples]
    assert infer_sample_ps(times_ps) == pytest.approx(1e12 / rate_hz)
