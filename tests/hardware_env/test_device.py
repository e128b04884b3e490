import math
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hardware_env.firmware.carriers import Carriers
from hardware_env.firmware.device import LONGEST_LINE, SECOND, WATCHDOG, Clock, Device, Parser, encode

frames = st.tuples(
    st.sampled_from(["DRIVE", "READ", "OK"]),
    st.integers(0, 65535),
    st.lists(st.integers(-(10**12), 10**12), max_size=20),
)
rubbish = st.binary(max_size=900) | st.text("$*\n\r 019AFOK", max_size=60).map(str.encode)


def parsed(frame):
    return frame[0], frame[1], [str(field) for field in frame[2]]


def test_a_frame_is_text_with_the_standard_crc():
    assert encode("READ", 7, [1500]) == b"$READ 7 1500*%08X\n" % zlib.crc32(b"READ 7 1500")


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
def test_a_line_ends_as_any_terminal_ends_it(ending):
    parser = Parser()
    assert parser.feed(encode("READ", 7, [1500]).replace(b"\n", ending) * 2) == [("READ", 7, ["1500"])] * 2
    assert parser.rejected == 0


@given(st.integers(1, 500 * SECOND), st.integers(0, SECOND - 1), st.integers(0, 2 * SECOND), st.integers(-6000, 6000))
def test_whole_numbers_give_the_waveform(microhertz, phase, elapsed, amplitude):
    carriers = Carriers(1)
    carriers.load([amplitude, 2000], [microhertz], [phase])
    angle = 2 * math.pi * (phase / 1e6 + microhertz * elapsed / 1e12)
    expected = amplitude * math.sin(angle) + 2000 * math.cos(angle)
    assert carriers.current(0, elapsed) == pytest.approx(expected, abs=0.003 * math.hypot(amplitude, 2000) + 1)


@settings(max_examples=200)
@given(st.lists(st.tuples(rubbish, frames), max_size=5), st.lists(st.integers(0, 3000), max_size=12))
def test_frames_survive_any_rubbish_between_them_and_any_cuts(parts, cuts):
    stream, parser = b"".join(junk + encode(*frame) for junk, frame in parts), Parser()
    ends = [0, *sorted(cuts), None]
    found = [frame for i in range(len(ends) - 1) for frame in parser.feed(stream[ends[i] : ends[i + 1]])]
    assert found == [parsed(frame) for _, frame in parts]


@given(frames)
def test_no_flipped_bit_lost_byte_or_cut_is_accepted(frame):
    line = encode(*frame)
    for at in range(len(line) - 1):
        flips = [line[:at] + bytes([line[at] ^ 1 << bit]) + line[at + 1 :] for bit in range(8)]
        assert Parser().feed(b"".join([*flips, line[:at] + line[at + 1 :], line[:at] + b"\n"])) == []


def test_an_endless_line_takes_no_memory():
    parser = Parser()
    for _ in range(100):
        parser.feed(b"$" + b"1" * 5000)
    assert len(parser._rest) <= LONGEST_LINE + 1


class Bench:
    """A device that is locked to a perfect pulse, and armed with carriers of 4 and 8 Hz."""

    def __init__(self, cooling=300.0):
        self.device, self.local, self.sequence = Device("hardware", 0, 2, 2, 6000, 3500, cooling, True), 0, 65530
        self.pulsing = True
        self.wait(2 * SECOND)
        self.ask("HELLO", 1)
        self.epoch = self.now
        assert self.ask("ARM", self.epoch, 4 * SECOND, 8 * SECOND)[0] == "OK"

    @property
    def now(self):
        return self.device.clock.now(self.local)

    def wait(self, microseconds):
        for _ in range(microseconds // 10_000):
            self.local += 10_000
            if self.local % SECOND == 0 and self.pulsing:
                self.device.clock.pulse(self.local)
            self.device.tick(self.local)
        carriers = Carriers(2)
        carriers.load(self.device.amplitudes, self.device.frequencies, self.device.phases(self.local))
        return [carriers.current(axis, 0) for axis in range(2)]

    def send(self, line):
        self.device.receive(self.local, line)
        out, self.device.outbox = self.device.outbox, b""
        return next(([kind, *fields[1:]] for kind, _, fields in Parser().feed(out)), None)

    def ask(self, kind, *fields):
        self.sequence = (self.sequence + 1) % 65536
        self.line = encode(kind, self.sequence, fields)
        return self.send(self.line)

    def drive(self, *amplitudes, start=0, length=800_000):
        return self.ask("DRIVE", self.now + start, self.now + start + length, *amplitudes, *[0] * (8 - len(amplitudes)))


def test_the_waveform_starts_and_expires_when_it_is_told_to():
    bench, amplitudes = Bench(), np.array([[[1000, -200], [300, 2000]], [[-500, 0], [700, 900]]])
    assert bench.drive(*amplitudes.ravel(), start=50_000, length=300_000) == ["OK"]
    for step in range(1, 45):
        phase = 2 * np.pi * np.array([[4], [8]]) * step / 100
        wave = (amplitudes[:, 0] * np.sin(phase) + amplitudes[:, 1] * np.cos(phase)).sum(axis=0)
        assert bench.wait(10_000) == pytest.approx(wave * (5 <= step < 35), abs=6)


def test_a_late_drive_is_refused():
    bench = Bench()
    assert bench.drive(1000, start=-1) == ["LATE"]
    assert bench.wait(30_000) == [0, 0]


def test_repeats_and_stale_requests_are_not_obeyed_and_do_not_feed_the_watchdog():
    bench = Bench()
    bench.drive(0, 0, 1000, start=10_000)
    stale = bench.line
    for _ in range(8):  # past the wrap of the sequence numbers
        bench.ask("READ", 0)
    assert bench.send(stale) is None
    assert bench.drive(0, 0, 2000, start=20_000) == bench.send(bench.line) == ["OK"]
    assert bench.wait(500_000) == pytest.approx([2000, 0])
    bench.send(bench.line)
    assert bench.wait(WATCHDOG - 490_000) == [0, 0]
    assert bench.drive(1000) == ["FAULT", "watchdog"]


def test_a_repeated_read_gets_the_same_readings_and_the_next_does_not():
    bench = Bench()
    bench.device.reading(bench.local, 281)
    assert bench.ask("READ", 0) == bench.send(bench.line) == ["DATA", "1", "0", str(bench.now), "281"]
    assert bench.ask("READ", 0) == ["DATA", "1", "0"]


def test_the_peak_limit_sums_over_carriers():
    assert Bench().drive(1800, 6000, 2400, 0, 3000) == ["OK"]
    assert Bench().drive(1800, 0, 2400, 0, 3001) == ["FAULT", "current"]


def test_heat_trips_when_the_first_order_model_says():
    bench = Bench(cooling=10.0)
    began = bench.local
    while bench.drive(6000) == ["OK"]:
        bench.wait(100_000)
    assert bench.ask("READ", 0) == ["FAULT", "heat"]
    assert (bench.local - began) / SECOND == pytest.approx(-10 * math.log(1 - 2 * 3.5**2 / 6**2), abs=0.25)
    assert bench.wait(30_000) == [0, 0]


def test_a_lost_pulse_stops_the_coils():
    bench = Bench()
    bench.pulsing = False
    replies = [(bench.drive(1000), bench.wait(500_000))[0] for _ in range(11)]
    assert replies[8] == ["OK"]
    assert replies[10] == ["FAULT", "clock"]


@given(st.sampled_from(["ARM", "DRIVE", "READ", "X"]), st.lists(st.integers() | st.sampled_from(["nan", "1e3", ""])))
def test_no_request_crashes_the_device_or_passes_its_peak(kind, fields):
    bench = Bench()
    bench.ask(kind, *fields[:12])
    assert max(map(abs, bench.wait(50_000))) <= 6001
    assert bench.ask("STOP") == ["OK"]


@given(st.integers(-200, 200), st.integers(0, 10**13), st.integers(1, 3))
def test_the_clock_keeps_the_pulse_through_drift_glitches_and_gaps(ppm, boot, gap):
    clock = Clock()

    def local(seconds):
        return boot + round(seconds * (SECOND + ppm))

    for seconds in (1, 2, 2.37, 3, 3.001, 3 + gap):
        clock.pulse(local(seconds))
    assert clock.now(local(3 + gap)) % SECOND == 0
    assert clock.now(local(4.75 + gap)) - clock.now(local(3 + gap)) == pytest.approx(1_750_000, abs=3)
