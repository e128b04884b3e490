// Time the firmware on an emulated RP2040: `node emulated_board.js MICROPYTHON.bin BOOTROM.bin`.
//
// It needs the npm package rp2040js, an image of MicroPython for the Pico, and one of the chip's boot ROM. The emulator
// counts the processor's cycles, and leaves out the misses of the flash's cache, so a real board is somewhat slower.

const fs = require("fs");
const path = require("path");
const zlib = require("zlib");
const { ConsoleLogger, LogLevel, Simulator, USBCDC } = require("rp2040js");

const FIRMWARE = path.join(__dirname, "../hardware_env/firmware");
const SECOND = 1e6; // all times are in microseconds
const HOLD = 187500;
const LEAD = HOLD / 4;
const HOLDS = 24;
const PULSE_PIN = 15;
const X_DUTIES = 5 * 0x14 + 0x0c; // the PWM register of the x winding's two pins

const [image, bootrom] = process.argv.slice(2).map((name) => fs.readFileSync(name));
const { rp2040: chip, clock } = new Simulator();
chip.logger = new ConsoleLogger(LogLevel.Error);
chip.loadBootrom(new Uint32Array(Uint8Array.from(bootrom).buffer));
chip.flash.set(image);
chip.core.PC = 0x10000000;

const usb = new USBCDC(chip.usbCtrl);
let connected = false;
let heard = "";
usb.onDeviceConnected = () => (connected = true);
usb.onSerialData = (bytes) => (heard += Buffer.from(bytes).toString("latin1"));

const duties = [];
const writeRegister = chip.pwm.writeUint32.bind(chip.pwm);
chip.pwm.writeUint32 = (offset, value) => {
  if (offset === X_DUTIES) duties.push({ time: clock.micros, value });
  writeRegister(offset, value);
};

const pulse = clock.createAlarm(() => {
  const high = clock.micros % SECOND < SECOND / 2;
  chip.gpio[PULSE_PIN].setInputValue(high);
  pulse.schedule((SECOND / 2) * 1000);
});
pulse.schedule((SECOND / 2) * 1000);

function runUntil(isDone) {
  const limit = clock.micros + 20 * SECOND;
  while (!isDone()) {
    if (clock.micros > limit) throw new Error(`the board hangs, after: ${heard.slice(-500)}`);
    if (chip.core.waiting) clock.tick(clock.nanosToNextAlarm);
    else clock.tick(8 * chip.core.executeInstruction()); // nanoseconds, at 125 MHz
  }
}

function send(text) {
  for (const byte of Buffer.from(text)) {
    runUntil(() => !usb.txFIFO.full);
    usb.sendSerialByte(byte);
  }
}

// The emulator cannot write to its flash, so each file is typed in and becomes a module.
function start() {
  runUntil(() => connected);
  send("\x01");
  for (const name of ["carriers", "device", "vl53l0x", "main"]) {
    const source = fs.readFileSync(path.join(FIRMWARE, `${name}.py`), "utf8").replace(/[^\n -~]/g, "?");
    heard = "";
    send(`import sys\ng = {"__name__": "${name}"}\nexec(${JSON.stringify(source)}, g)\n`);
    send(`sys.modules["${name}"] = type("Module", (), g)\n\x04`);
    runUntil(() => heard.endsWith("\x04>"));
    if (heard.includes("Error")) throw new Error(heard);
  }
  send('g["main"]()\x04');
  const locked = clock.micros + 2.2 * SECOND;
  runUntil(() => clock.micros > locked);
}

let sequence = 0;

// The reply's fields, from its time on.
function ask(kind, ...fields) {
  const body = [kind, ++sequence, ...fields].join(" ");
  heard = "";
  send(`$${body}*${zlib.crc32(body).toString(16).toUpperCase().padStart(8, "0")}\n`);
  runUntil(() => heard.endsWith("\n"));
  if (!/^\$(INFO|OK|DATA)/.test(heard)) throw new Error(`${body}: ${heard}`);
  return heard.split("*")[0].split(" ").slice(2).map(Number);
}

start();
const ahead = Math.round((ask("HELLO", 1)[0] - clock.micros) / SECOND) * SECOND; // the board's clock, over ours
const epoch = Math.round(clock.micros) + 2 * LEAD;
ask("ARM", epoch + ahead, 4e6);
const starts = Array.from({ length: HOLDS }, (_, hold) => epoch + hold * HOLD);
const answers = starts.map((time, hold) => {
  const x = hold % 2 ? 2000 : 0; // so that the start of every other hold shows in the duties
  ask("DRIVE", time + ahead, time + ahead + 2 * HOLD, x, -1500, x, 1500);
  ask("READ", time + ahead + HOLD - LEAD);
  return clock.micros - (time + HOLD - LEAD);
});

const driven = duties.filter(({ time }) => time > starts[1]);
const pauses = starts.slice(1, -1).map((start) => {
  const times = driven.map(({ time }) => time).filter((time) => time > start && time < start + HOLD);
  return times.slice(1).map((time, i) => time - times[i]);
});
const delays = starts.filter((_, hold) => hold % 2).map((t) => driven.find((d) => d.time > t && d.value).time - t);
const drives = Array.from({ length: 4 }, (_, i) => {
  const asked = clock.micros;
  ask("DRIVE", Math.round(asked) + ahead + 2 * HOLD, Math.round(asked) + ahead + 3 * HOLD, 2000, -1500, 2000, 1500);
  return clock.micros - asked;
});
const figures = {
  "the longest pause of the duties in a hold": pauses.map((each) => Math.max(...each)),
  "the time in pauses of over 3 ms": pauses.map((each) => each.reduce((sum, gap) => sum + gap * (gap > 3000), 0)),
  "a hold's amplitudes take effect after": delays,
  "readings are sent after": answers,
  "a DRIVE is answered after": drives,
};
for (const [what, times] of Object.entries(figures)) {
  const [least, most] = [Math.min(...times), Math.max(...times)].map((time) => (time / 1000).toFixed(1));
  console.log(`${what}: ${least} to ${most} ms`);
}
