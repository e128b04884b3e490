"""The host against a scripted board on a pseudo-terminal."""

import itertools
import os
import select
import socket
import termios
import threading
import time
import tty
import types

import numpy as np
import pytest
import serial
import serial.rfc2217

import hardware_env
from hardware_env import LinkError
from hardware_env.drivers.link import Link, collect
from hardware_env.firmware.device import Parser, encode


@pytest.fixture
def board():
    """Makes a port whose other end answers each request with `script(kind, sequence)`, a list of chunks."""
    done, threads, ends = threading.Event(), [], []

    def serve(end, script):
        parser = Parser()
        while not done.is_set():
            if select.select([end], [], [], 0.01)[0]:
                for kind, sequence, _ in parser.feed(os.read(end, 4096)):
                    for chunk in script(kind, sequence):
                        os.write(end, chunk)
                        time.sleep(0.016)  # as a USB adapter would

    def board(script):
        ends.extend(os.openpty())
        tty.setraw(ends[-1])
        threads.append(threading.Thread(target=serve, args=(ends[-2], script)))
        threads[-1].start()
        return os.ttyname(ends[-1])

    yield board
    done.set()
    for thread in threads:
        thread.join()
    for end in ends:
        os.close(end)


def firmware(body, **changes):
    info = {"version": 1, "kind": "hardware", "body": body, "axes": 2, "carriers": 5, "peak": 6000}
    fields = [0, *(info | {"rated": 3500, "watchdog": 600_000, "ranging": 1} | changes).values()]
    return lambda kind, sequence: [encode("INFO", sequence, fields) if kind == "HELLO" else encode("OK", sequence, [0])]


def test_only_the_whole_reply_to_this_request_is_taken(board):
    def script(kind, sequence):
        right = encode("OK", sequence, [222])
        echo, late = encode(kind, sequence, [5]), encode("OK", (sequence - 1) % 65536, [111])
        return [echo, late, right.replace(b"222", b"333"), right[:9], right[9:], right]

    link = Link(board(script))
    for _ in range(2):
        link.ask("READ", [5])
        assert collect([link])[0].now == 222
    link.close()


def test_a_host_that_is_held_up_in_a_write_has_not_lost_its_link(board, monkeypatch):
    link = Link(board(firmware(0)))
    with monkeypatch.context() as patch:
        patch.setattr("serial.serialutil.Timeout.TIME", itertools.count().__next__)  # a second at each look
        link.ask("STOP")
    assert collect([link])[0].kind == "OK"
    link.close()


def test_a_port_that_takes_no_bytes_is_a_lost_link(board, monkeypatch):
    def stuck(data):
        raise serial.SerialTimeoutException

    link = Link(board(firmware(0)))
    monkeypatch.setattr(link._port, "write", stuck)
    link.ask("STOP")
    with pytest.raises(LinkError, match="no reply"):
        collect([link], patience=0.2)
    link.close()


def test_a_silent_board_raises_instead_of_blocking(board):
    link = Link(board(lambda kind, sequence: []))
    link.ask("STOP")
    with pytest.raises(LinkError, match="no reply from /dev/"):
        collect([link], patience=0.2)
    link.close()


@pytest.mark.parametrize("error", [termios.error(5, "Input/output error"), OSError(5, "Input/output error")])
def test_every_kind_of_hang_up_is_a_link_error(board, monkeypatch, error):
    def fail(size):
        raise error

    link = Link(board(firmware(0)))
    monkeypatch.setattr(link._port, "read", fail)
    with pytest.raises(LinkError, match="lost the link"):
        link.poll()
    link.close()


def test_a_board_that_reboots_on_opening_is_waited_for(board, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    awake = time.monotonic() + 1.5

    def booting(kind, sequence):
        return firmware(1)(kind, sequence) if time.monotonic() > awake else [b"MicroPython v1 $\xfe\r\n>>> "]

    with hardware_env.make("TrackNear", [board(firmware(0)), board(booting)]) as env:
        assert env.unwrapped.backend == "hardware"
        assert "backend=hardware" in env.unwrapped.log_path.read_text()


def test_one_virtual_board_makes_the_rig_virtual(board):
    with hardware_env.make("TrackNear", [board(firmware(0)), board(firmware(1, kind="virtual"))]) as env:
        assert env.unwrapped.backend == "virtual-rig"


@pytest.mark.parametrize(
    ("task", "changes", "message"),
    [
        ("TrackNear", {"version": 2}, "speaks protocol 2"),
        ("TrackNear", {"body": 0}, "is body 0, but is listed as body 1"),
        ("TrackNear", {"peak": 5000}, "allows 5 A"),
        ("TrackNear", {"axes": 1}, "drives 1 windings"),
        ("TrackNear", {"ranging": 0}, "no range sensor"),
        ("BearingAngle", {}, "needs a marker"),
    ],
)
def test_the_handshake_refuses_the_wrong_board(board, task, changes, message):
    ports = [board(firmware(0)), board(firmware(**({"body": 1} | changes)))]
    with pytest.raises(ValueError, match=message):
        hardware_env.make(task, ports)
    Link(ports[0]).close()  # it has been released


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_a_port_behind_an_rfc2217_server():
    def serve(server):
        """pyserial's own server, in front of a board."""
        with server.accept()[0] as host, serial.serial_for_url("loop://") as port:
            manager, parser = serial.rfc2217.PortManager(port, types.SimpleNamespace(write=host.sendall)), Parser()
            while data := host.recv(4096):
                for kind, sequence, _ in parser.feed(b"".join(manager.filter(data))):
                    host.sendall(b"".join(manager.escape(firmware(0)(kind, sequence)[0])))

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, args=[server], daemon=True)
        thread.start()
        link = Link(f"rfc2217://127.0.0.1:{server.getsockname()[1]}")
        link.ask("HELLO", [1])
        while link._port.in_waiting < 40:
            time.sleep(0.01)
        assert (link.poll() or collect([link], patience=0.1)[0]).fields[:3] == ["1", "hardware", "0"]
        link.close()
        thread.join()


def test_a_port_that_is_missing_or_taken(board, tmp_path):
    with pytest.raises(LinkError, match="cannot open"):
        Link(str(tmp_path / "ttyACM0"))
    first = Link(port := board(firmware(0)))
    with pytest.raises(LinkError, match="exclusively"):
        Link(port)
    first.close()


@pytest.mark.parametrize("task", ["TrackNear", "Triangle"])
def test_the_link_is_timed_with_as_many_bytes_as_a_hold_sends(connect, monkeypatch, task):
    rig, env = connect(task)
    board, lines = rig._boards[-1], []
    monkeypatch.setattr(board, "receive", lambda at, data, real=board.receive: (lines.append(data), real(at, data)))
    env.reset(options={"home": False})
    timed = max(map(len, lines))
    for _ in range(3):
        env.step(np.full(env.action_space.shape, -0.3))
    drive = max(len(line) for line in lines if line.startswith(b"$DRIVE"))
    assert drive + len(board._reply) - 40 < timed < 1.5 * (drive + len(board._reply))  # 40 of a frame's own, each way
