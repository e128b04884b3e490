"""Runs firmware/main.py against stand-ins for `machine`, on MicroPython or CPython, and prints what the pins did.

In the steady loop the stand-ins allocate nothing, so that what is allocated is the firmware's.
"""

import builtins
import gc
import json
import sys

WRAP = 2**30
HALF = WRAP // 2
MASK = WRAP - 1
MICRO = sys.implementation.name == "micropython"
ticks = WRAP - 2_300_000
boxed = 0
incoming, sent, pins, interrupts, watchdogs, collections, timers = [], [], {}, [], [], [], []


def advance(microseconds):
    global ticks
    ticks = ticks + microseconds if ticks <= MASK - microseconds else microseconds - (MASK - ticks) - 1


def ticks_diff(later, earlier):
    ahead = (later - earlier) & MASK
    return ahead if ahead < HALF else ahead - HALF - HALF


class Pin:
    OUT = IN = PULL_DOWN = IRQ_RISING = 0

    def __init__(self, number, *modes, value=0):
        self.number, pins[number] = number, value

    def value(self, level):
        pins[self.number] = int(level)

    def irq(self, handler, trigger, hard):
        interrupts.append(handler)


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.duty_u16 = pin.value


class WDT:
    def __init__(self, timeout):
        watchdogs.append(timeout)
        self.fed = 0

    def feed(self):
        self.fed += 1


class Timer:
    def __init__(self, freq, callback):
        timers.append(callback)


def one_pass(board):
    board.run_once()
    timers[0](None)


class Sensor:
    """A VL53L0X with pages of registers. It sees 300 mm every 33 ms, and fails every fifth time."""

    def __init__(self):
        self.powered, self.starts, self.count = True, 0, 0
        self.boot()
        self.page, self.ranging = 7, True  # as a board that restarted has left it

    def boot(self):
        self.pages = {page: bytearray(256) for page in (0, 1, 6, 7)}
        self.pages[0][0xB0:0xB6] = b"\xff\xaf\xff\xff\xff\x0f"  # SPADs 12 and 14 are bad
        self.pages[0][0xC0], self.pages[1][0x91], self.pages[7][0x92] = 0xEE, 0x3C, 0x85  # five aperture SPADs
        self.page, self.ranging, self.calibrating, self.cleared, self.calibrated = 0, False, False, ticks, []

    def readfrom_mem_into(self, address, register, into):
        if address != 0x29 or not self.powered:
            raise OSError(5)
        if register == 0x14:
            self.count += 1
            into[0], into[10], into[11] = (11 if self.count % 5 else 4) << 3, 1, 44
        elif register == 0x13:
            into[0] = 4 * (self.calibrating or (self.ranging and ticks_diff(ticks, self.cleared) >= 33_000))
        else:
            self.pages[7][0x83] = 0x10
            into[:] = self.pages[self.page][register : register + len(into)]

    def readfrom_mem(self, address, register, size):
        self.readfrom_mem_into(address, register, into := bytearray(size))
        return bytes(into)

    def writeto_mem(self, address, register, data):
        if not self.powered:
            raise OSError(5)
        if register == 0xFF:
            self.page = data[0]
        elif self.page == 0 and register == 0x0B:
            self.cleared = ticks
        elif self.page == 0 and register == 0xBF:
            self.boot()
            self.pages[0][0xC0] = 0xEE * data[0]
        elif self.page == 0 and register == 0x00:
            self.ranging, self.calibrating = data[0] == 2, bool(data[0] & 1)
            self.starts += self.ranging
            self.calibrated += [self.pages[0][0x01]] * self.calibrating
        else:
            self.pages[self.page][register : register + len(data)] = data


sensor = Sensor()


def I2C(*bus, **settings):
    return sensor


class Host:
    """Stands for `time`, `select`, `gc` and `sys`, with their streams."""

    POLLIN = 1

    def __init__(self):
        self.stdin = self.stdout = self.buffer = self
        self.ticks_diff = ticks_diff
        self.taken = 0

    def ticks_us(self):
        return ticks

    def poll(self):
        return self

    def ipoll(self, timeout):
        return "x" if self.taken < len(incoming) else ""

    def register(self, stream, events):
        pass

    def readinto(self, into):
        into[0] = incoming[self.taken]
        self.taken += 1

    def write(self, data):
        sent.append(data.decode())

    def collect(self):
        collections.append(sent[-1].split()[0])


def drive_across_a_wrap(board, encode):
    trace, epoch = [], 0
    for tick in range(1, 291):
        advance(10_000)
        if tick % 100 == 0:
            interrupts[0](None)
        if tick == 203:
            incoming.extend(b"\xff\x00banner\r\n" + encode("HELLO", 1, [1])[:-1] + b"\r" + encode("READ", 2, [0]))
        if tick == 207:
            epoch = board.device.clock.now(board.local + board.elapsed()) + 30_000
            incoming.extend(encode("ARM", 3, [epoch, 4_000_000]))
        if tick == 209:  # its second part comes in the next pass
            incoming.extend(encode("DRIVE", 4, [epoch + 50_000, epoch + 850_000, 3000, 0, 0, -1500]))
        if tick == 288:
            incoming.extend(encode("READ", 5, [0]))
        one_pass(board)
        if tick >= 210:
            trace.append([(tick - 210) * 10_000] + [pins[number] for number in (14, 10, 11, 12, 13)])
    return {"sent": "".join(sent), "pins": trace, "watchdog": watchdogs[0]}


def watched(value):
    """Count an integer that an RP2040 would keep on its heap."""
    global boxed
    boxed += isinstance(value, int) and not -WRAP <= value < WRAP
    return value


def allocated():
    """Bytes under MicroPython, and what `watched` has counted under CPython."""
    return gc.mem_alloc() if MICRO else boxed


def hold_after_hold(board, encode):
    """As a host drives it, an hour after its start, with a pass each millisecond. Counts the bytes allocated."""
    board.local += 3600 * 10**6
    for _ in range(2):
        for _ in range(10):
            advance(100_000)
            one_pass(board)
        interrupts[0](None)
    one_pass(board)
    epoch = board.device.clock.now(board.local) + 50_000
    incoming.extend(encode("STOP", 0, []) + encode("ARM", 1, [epoch, 4_000_000, 8_000_000]))
    quiet = in_quiet = events = in_events = driven = 0
    for tick in range(12 * 187):
        start = epoch + tick * 1000
        if tick % 187 == 10:
            amplitudes = [2900, -700, 100, 1500] * 2 if tick % 374 == 10 else [-1, 2000, 1900, 0] * 2
            incoming.extend(encode("DRIVE", 2 + tick, [start, start + 374_000] + amplitudes))  # noqa: RUF005
            incoming.extend(encode("READ", 3 + tick, [start + 140_000]))
        advance(1000)
        last_event, before = board.ticks, allocated()
        one_pass(board)
        used = allocated() - before
        if board.ticks == last_event:
            quiet, in_quiet, driven = quiet + 1, in_quiet + used, driven + pins[14]
        else:
            events, in_events = events + 1, in_events + used
    return {"quiet": quiet, "driven": driven, "in_quiet": in_quiet, "events": events, "in_events": in_events}


def during_a_slow_message(board, encode):
    """The x winding's duty through 25 ms of parsing, in which only the timer runs."""
    duties, receive = [], board.device.receive

    def slowly(local, data):
        for _ in range(25):
            advance(1000)
            timers[0](None)
            duties.append(pins[10] - pins[11])
        receive(local, data)

    board.device.receive = slowly
    incoming.extend(encode("READ", 9000, [0]))
    while not duties:
        one_pass(board)
    board.device.receive = receive
    return duties


def feeds_without_the_timer(board):
    board.run_once()
    before = board.watchdog.fed
    for _ in range(5):
        board.run_once()
    return board.watchdog.fed - before


def cut_the_sensors_power(board):
    """How many passes of a millisecond it takes to be read again, after a dip and after a longer cut."""
    waits = []
    for cut in (0, 400):
        sensor.powered = False
        for _ in range(cut):
            advance(1000)
            one_pass(board)
        sensor.powered = True
        sensor.boot()
        count, passes = sensor.count, 0
        while sensor.count == count and passes < 1000:
            advance(1000)
            one_pass(board)
            passes += 1
        waits.append(passes)
    return waits


def play():
    gc.disable()  # so that the heap's use only ever grows
    builtins.watched = watched
    sys.modules["machine"] = sys.modules[__name__]
    import main
    import vl53l0x
    from device import encode

    main.time = vl53l0x.time = main.sys = main.select = main.gc = Host()
    board = main.Board()
    found = {"python": sys.implementation.name, "registers": list(sensor.pages[0]), "calibrated": sensor.calibrated}
    found.update(drive_across_a_wrap(board, encode))
    found["memory"] = hold_after_hold(board, encode)
    found["while_parsing"] = during_a_slow_message(board, encode)
    found["feeds"] = [board.watchdog.fed, feeds_without_the_timer(board)]
    found["starts"] = sensor.starts
    found["restarts"] = cut_the_sensors_power(board)
    found["registers_again"] = list(sensor.pages[0])
    found["collected_after"] = collections
    print(json.dumps(found))


play()
