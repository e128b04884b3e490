"""Runs firmware/main.py against stand-ins for `machine`, on MicroPython or CPython, and prints what the pins did."""

import gc
import json
import sys

WRAP = 2**30
now = WRAP - 2_300_000
incoming, sent, pins, interrupts, watchdogs = [], [], {}, [], []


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

    def feed(self):
        pass


class I2C:
    """A VL53L0X that sees 300 mm every 33 ms, and fails every fifth time."""

    def __init__(self, *bus, **settings):
        self.ranging, self.cleared, self.count = False, now, 0

    def readfrom_mem(self, address, register, size):
        assert address == 0x29
        if register == 0x14:
            self.count += 1
            return bytes([(11 if self.count % 5 else 4) << 3] + [0] * 9 + [1, 44])
        ready = not self.ranging or now - self.cleared >= 33_000
        return bytes([{0xC0: 0xEE, 0x13: 4 * ready}.get(register, 0)])

    def writeto_mem(self, address, register, data):
        self.ranging = self.ranging or (register, data[0]) == (0, 2)
        self.cleared = now if register == 0x0B else self.cleared


class Host:
    """Stands for `time`, `select` and `sys`, with their streams."""

    POLLIN = 1

    def __init__(self):
        self.stdin = self.stdout = self.buffer = self

    def ticks_us(self):
        return now % WRAP

    ticks_ms = ticks_us

    def ticks_diff(self, later, earlier):
        return (later - earlier + WRAP // 2) % WRAP - WRAP // 2

    def poll(self, *timeout):
        return incoming if timeout else self

    def register(self, stream, events):
        pass

    def read(self, size):
        return bytes([incoming.pop(0)])

    def write(self, data):
        sent.append(data.decode())


def play():
    global now
    gc.disable()  # the WebAssembly build's collector frees live objects, so this run fits in its heap without one
    sys.modules["machine"] = sys.modules[__name__]
    import main
    import vl53l0x
    from device import encode

    main.time = vl53l0x.time = main.sys = main.select = Host()
    board, trace, epoch = main.Board(), [], 0
    for tick in range(1, 291):
        now += 10_000
        if tick % 100 == 0:
            interrupts[0](None)
        if tick == 205:
            incoming.extend(b"\xff\x00banner\r\n" + encode("HELLO", 1, [1]) + encode("READ", 2, [0]))
        if tick == 209:
            epoch = board.device.clock.now(board.local) + 20_000
            incoming.extend(encode("ARM", 3, [epoch, 4_000_000]))
        if tick == 210:
            incoming.extend(encode("DRIVE", 4, [epoch + 50_000, epoch + 850_000, 3000, 0, 0, -1500]))
        if tick == 288:
            incoming.extend(encode("READ", 5, [0]))
        board.run_once()
        if tick >= 210:
            trace.append([(tick - 210) * 10_000] + [pins[number] for number in (14, 10, 11, 12, 13)])
    name = sys.implementation.name
    print(json.dumps({"python": name, "sent": "".join(sent), "pins": trace, "watchdog": watchdogs[0]}))


play()
