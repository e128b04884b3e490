"""Logs as labs save them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_env.calibration import cells
from hardware_env.calibration.timing import regular_grid
from magswarm_env import get_task
from tests.logs import read_log

TASK = get_task("TrackNear")
HEADER = "time [s],range [mm],body0 carrier0 sin x [A],body1 carrier0 sin x [A]\n"
ROWS = [(0.25 * i, 8190 if i == 3 else 280.5 - i, 1.25, -0.125 * i) for i in range(24)]
CLEAN = HEADER + "".join(",".join(f"{cell:.4f}" for cell in row) + "\n" for row in ROWS)
LINES = CLEAN.splitlines(True)
WALL = [datetime.datetime(2026, 3, 4, 23, 59, 57) + datetime.timedelta(seconds=0.25 * i) for i in range(25)]
SPACED = "".join(LINES[1:]).replace(",", "  ")


def labelled(form, between):
    names = HEADER.strip().split(",")
    return "".join(between.join(map(form.format, names, row)) + "\n" for row in ROWS)


def read(tmp_path, text, encoding="utf-8", **arguments):
    (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return read_log(path, TASK, **arguments)


def converted(header, *scales):
    return header + "".join(",".join(str(c * s) for c, s in zip(row, scales, strict=True)) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nVersuch 3, 20 °C\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;\n", "cp1252"),
        (CLEAN.upper().replace(",", " , ").replace("\n", ",\n\n"), "utf-8"),
        ("".join('"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in CLEAN.splitlines()), "utf-8"),
        (CLEAN.replace("-", "−").rstrip(), "utf-8"),
        (CLEAN + "6.0000,25", "utf-8"),
        (CLEAN + "6.0000,256.5000,1.2500,-3.0", "utf-8"),
        (CLEAN.replace("279.5000", "279.5 mm"), "utf-8"),
        (CLEAN.replace("\n", ',"two\nlines"\n').replace('"two\nlines"', "note", 1), "utf-8"),
        (CLEAN.replace("\n", ',5" gap\n'), "utf-8"),
        (CLEAN + "Mean,270,1.25,-1\n", "utf-8"),
        (CLEAN.replace("8190.0000", "65535"), "utf-8"),
        (CLEAN.replace("8190.0000", "N/A"), "utf-8"),
        (converted("t_ms,Distance (cm),body0_carrier0_sin_x_mA,Body1 carrier0 sin x / A\n", 1e3, 0.1, 1e3, 1), "utf-8"),
        (converted("time,range 0-1,body0 carrier0 sin x,body1 carrier0 sin x\nµs,m,A,A\n", 1e6, 1e-3, 1, 1), "utf-8"),
        ("# time_s range_mm body0_carrier0_sin_x_A body1_carrier0_sin_x_A\n" + SPACED, "utf-8"),
        ("% time [s]  range [mm]  body0_carrier0_sin_x [A]  body1_carrier0_sin_x [A]\n" + SPACED, "utf-8"),
        ("# " + HEADER + SPACED, "utf-8"),
        (HEADER + "".join(line.replace("\n", ";\r\n") for line in LINES[1:]), "utf-8"),
        (labelled("{}:{}", ","), "utf-8"),
        ("Booting\n" + labelled("{} = {}", "  "), "utf-8"),
        (CLEAN + "6.0000,25\n", "utf-8"),
        (CLEAN + "6.0000,256.5000,1.2500,-3.0\n" + HEADER, "utf-8"),
        ("".join([*LINES[:9], "2.0000,27\n", *LINES[9:]]), "utf-8"),
        (converted(HEADER.replace("[s]", "[0.5 ms]").replace("[mm]", "[-2*cm]"), 2e3, -0.05, 1, 1), "utf-8"),
        (converted(HEADER.replace("[mm]", "[in]"), 1, 1 / 25.4, 1, 1), "utf-8"),
    ],
    ids=range(27),
)
def test_a_log_as_labs_save_it(tmp_path, text, encoding):
    assert_is_the_clean_log(read(tmp_path, text, encoding), start=0)


def assert_is_the_clean_log(log, start=None):
    time, millimetres, _, amperes = np.transpose(ROWS)
    assert log.time - (log.time[0] if start is None else start) == pytest.approx(time, abs=1e-6)
    assert log.ranges[:, 0] == pytest.approx(np.where(millimetres > 8000, np.nan, millimetres / 1e3), nan_ok=True)
    assert log.amplitudes[:, 1, 0, 0, 0] == pytest.approx(amperes * 120 * np.pi * 0.075**2)
    assert log.follows[1:].all()


def timed(title, form):
    rests = [line.partition(",")[2] for line in LINES]
    return "".join(f"{stamp},{rest}" for stamp, rest in zip([title, *map(form, WALL)], rests, strict=False))


def prefixed(form, lines=LINES):
    return "".join(form.format(f"{wall:%H:%M:%S.%f}"[:-3]) + line for wall, line in zip(WALL, lines, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        prefixed("{} -> "),
        prefixed("{} > "),
        prefixed("{}->"),
        prefixed("[2026-03-04 {}] ", [line.partition(",")[2] for line in LINES]),
        timed("timestamp", datetime.datetime.isoformat),
        timed("Time", lambda wall: f"{wall:%H:%M:%S.%f}"),
        timed("Time", lambda wall: f"{wall:%d-%b-%Y %H:%M:%S.%f}"),
        timed("DateTime", lambda wall: f"{wall:%m/%d/%Y %I:%M:%S.%f %p}"),
        timed("time", lambda wall: f"{wall:%M:%S.%f}"),
        timed("time", lambda w: f"{w.isoformat()}Z" if w.day == 4 else f"{w + datetime.timedelta(hours=1)}+01:00"),
        timed("Time", lambda wall: f"{(wall - WALL[0]).total_seconds():g} sec"),
        timed("timestamp,time [s]", lambda wall: f"{WALL[0].isoformat()},{(wall - WALL[0]).total_seconds()}"),
        "time_s_,range0_1_mm_,body0Carrier0SinX_A_,body1Carrier0SinX_A_\n" + "".join(LINES[1:]),
        "time..s.,range..mm.,body0.carrier0.sin.x..A.,body1.carrier0.sin.x..A.\n" + "".join(LINES[1:]),
        CLEAN.replace("8190.0000", "65535 TIMEOUT"),
    ],
    ids=range(15),
)
def test_times_and_names_as_lab_tools_write_them(tmp_path, text):
    assert_is_the_clean_log(read(tmp_path, text))


@pytest.mark.parametrize(
    "message", ["TIMEOUT", "Ready,,,", "E (312) i2c: no ack, retry 2", "12:00:01 sensor restarted"]
)
@pytest.mark.parametrize("after", [1, 9, 25])
def test_a_message_among_the_rows_is_left_out_with_a_note(tmp_path, message, after):
    log = read(tmp_path, "".join([*LINES[:after], message + "\n", *LINES[after:]]))
    assert_is_the_clean_log(log)
    assert any(f"line {after + 1}: {message!r}" in note for note in log.notes)


def test_a_labs_own_columns_in_volts(tmp_path):
    text = converted("millis,ToF (cm),U_left,U_right [V]\n", 1e3, 0.1, 2e3, 4)
    own = {
        "Millis": "time [ms]",
        "tof": "range",
        "U_left": "body0 carrier0 sin x [mV]",
        "U_right": "body1 carrier0 sin x",
    }
    log = read(tmp_path, text, columns=own, resistance=[2, 4])
    assert_is_the_clean_log(log)
    assert log.amplitudes[:, 0] == pytest.approx(read(tmp_path, CLEAN).amplitudes[:, 0])
    for arguments, message in (
        ({"columns": own}, "'U_left' is in volts: give the windings' resistance"),
        ({"columns": own, "resistance": [1, 2, 3]}, "one for each of the 2 bodies"),
        ({"columns": own, "resistance": 0}, "resistance must be"),
        ({"columns": own | {"lidar": "age [s]"}}, "no column 'lidar' to rename"),
        ({"columns": {"tof": "reach [mm]"}}, "cannot be 'reach .mm.': choose from time"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text, **arguments)


def test_a_file_for_each_body(tmp_path):
    first, second = paths = [tmp_path / "held.csv", tmp_path / "glider.csv"]
    first.write_text("time [s],carrier0 sin x [A]\n" + "".join(f"{row[0]},{row[2]}\n" for row in ROWS))

    def glider(offset, rows):
        lines = [f"{1e3 * (row[0] + offset)};{row[1]};{row[3]}\n" for row in rows]
        second.write_text("t [ms];range [mm];carrier0 sin x [A]\n" + "".join(lines))
        return read_log(paths, TASK)

    assert_is_the_clean_log(glider(0.004, [(-0.5, 1, 1, 1), (-0.25, 1, 1, 1), *ROWS]))
    assert np.flatnonzero(~glider(0, ROWS[:9] + ROWS[10:]).follows).tolist() == [0, 9, 10]
    with pytest.raises(ValueError, match="few times in common"):
        glider(100, ROWS)
    first.write_text(CLEAN)
    with pytest.raises(ValueError, match=r"held.csv and .*glider.csv both have"):
        glider(0, ROWS)


@pytest.mark.parametrize("spelling", ["position {} [mm]", "x {} [mm]", "body{} x [mm]", "position_{}_x_mm"])
@pytest.mark.parametrize("sign", [1, -1])
def test_places_in_place_of_a_range(tmp_path, spelling, sign):
    header = HEADER.replace("range [mm]", f"{spelling.format(0)},{spelling.format(1)}")
    rows = (f"{t},900,{900 + sign * mm if mm < 8000 else ''},{a},{b}\n" for t, mm, a, b in ROWS)
    assert_is_the_clean_log(read(tmp_path, header + "".join(rows)))


def test_samples_are_gathered_into_holds(tmp_path):
    """The range falls steadily, so a hold's mean is its value at the stated age. The current rests for two holds."""
    time = np.arange(1, 901) * TASK.hold / 30
    holds = np.arange(900) // 30
    table = np.column_stack([time, 300 - 10 * time, 1 + 0 * time, np.where(holds == 5, 4, holds) / 10])
    np.savetxt(path := tmp_path / "fast.txt", table, header=HEADER.strip())
    log = read_log(path, TASK)
    assert log.time == pytest.approx(time[29::30])
    assert log.ranges == pytest.approx(0.3 - 0.01 * (log.time[:, None] - log.ages))
    assert log.ages == pytest.approx(TASK.hold * 29 / 60)
    assert log.amplitudes[:, 1, 0, 0, 0] / log.amplitudes[:, 0, 0, 0, 0] == pytest.approx(table[::30, 3])


def test_a_file_for_each_sensor_at_its_own_rate(tmp_path):
    task = get_task("Triangle")
    paths = [tmp_path / name for name in ("left.csv", "right.csv", "drive.csv")]
    for path, start, period in zip(paths, (300, 400), (0.033, 0.05), strict=False):
        time = np.arange(0.01, 6, period)
        np.savetxt(path, np.column_stack([time, start - 10 * time]), delimiter=",", header="t [s],distance [mm]")
    currents = ",".join(f"body{body} carrier0 sin x [A]" for body in range(3))
    paths[2].write_text(f"time [s],{currents}\n" + "".join(f"{task.hold * k},1,1,1\n" for k in range(1, 31)))
    log = read_log(paths, task)
    assert log.ranges == pytest.approx([0.3, 0.4] - 0.01 * (log.time[:, None] - log.ages))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes, of Tuesday", 3])
    sheet = book.create_sheet("data")
    for row in [["Run 3"], [], ["Time", *HEADER.split(",")[1:], "remark"]]:
        sheet.append(row)
    for wall, row in zip(WALL, ROWS, strict=False):
        sheet.append([wall, *row[1:], *["bumped, a little"] * (row[0] == 1)])
    book.save(path := tmp_path / "log.xlsx")
    assert_is_the_clean_log(read_log(path, TASK))
    sheet.cell(1_048_576, 1).number_format = "0.00"
    book.save(path)
    assert_is_the_clean_log(read_log(path, TASK))
    sheet["B7"] = "far"
    book.save(path)
    with pytest.raises(ValueError, match="sheet 'data', line 7: 'far'"):
        read_log(path, TASK)


@pytest.mark.parametrize(("size", "message"), [(1, "no xlsx workbook .* save it as CSV"), (2**25 + 1, "unpacked")])
def test_an_archive_that_cannot_be_read(tmp_path, size, message):
    with zipfile.ZipFile(path := tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", " " * size)
    with pytest.raises(ValueError, match=message):
        read_log(path, TASK)


@given(st.lists(st.text("0123456789.,-+e ", max_size=6), min_size=1, max_size=4), st.sampled_from(".,"))
def test_the_quick_way_to_numbers_is_the_slow_one(written, mark):
    quick = cells.plain_numbers(written, mark)
    slow = [cells.number(cells.clean(cell), mark) for cell in written]
    assert quick is None or quick == pytest.approx(slow, nan_ok=True)


@given(st.integers(0, 999), st.sampled_from([0.1875, 0.1]), st.sampled_from(["normal", "late", "rounded"]))
def test_the_grid_is_recovered_with_its_lost_rows(seed, hold, kind):
    random = np.random.default_rng(seed)
    true = hold * np.delete(np.arange(900), [200, 500, 501])
    stamps = {
        "normal": true + random.normal(0, 0.005, len(true)),
        "late": true + np.abs(random.normal(0, 0.002, len(true))) + 0.6 * hold * (np.arange(len(true)) % 97 == 50),
        "rounded": (true // 0.0156 + 0.5) * 0.0156,  # by the tick of Windows's clock
    }[kind]
    grid = regular_grid("it", stamps, np.ones(len(true) - 1, bool), 0.1875)
    assert np.flatnonzero(~grid.follows).tolist() == [0, 200, 499]
    assert grid.hold == pytest.approx(hold, rel=1e-4)
    assert np.abs(grid.time - true).max() < 0.003
    assert "jitter" in grid.notes[0]


def test_holds_that_are_truly_uneven_keep_their_times():
    time = np.cumsum(np.random.default_rng(0).normal(0.2, 0.005, 900))
    grid = regular_grid("it", time, np.ones(899, bool), 0.1875)
    assert grid.time.tolist() == time.tolist()
    assert "wander" in grid.notes[0]


def test_a_long_log_is_fitted_in_part_and_not_where_it_is_idle(tmp_path):
    log = read(tmp_path, HEADER + "".join(f"{i / 4},280,{int(i >= 500)},0\n" for i in range(2000)))
    part = log.excerpt(300, 100)
    assert part.time[::100].tolist() == [125, 300, 475]
    assert np.flatnonzero(~part.follows).tolist() == [0, 100, 200]
    assert "300 of the 2,000 rows" in part.notes[-1]


def test_joined_logs_and_lost_rows_break_the_run(tmp_path):
    log = read(tmp_path, CLEAN + "".join(line for i, line in enumerate(CLEAN.splitlines(True)) if i != 6))
    assert np.flatnonzero(~log.follows).tolist() == [0, 24, 29]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        (HEADER, "0 rows are too few"),
        ("# magswarm-log 3\n" + CLEAN, "format version 3"),
        (CLEAN.replace(" [mm]", ""), "'range' needs a unit"),
        (CLEAN.replace("[mm]", "[yd]"), "one of m, cm, mm"),
        (CLEAN.replace(",1.2500", "", 5), "line 2: 3 cells"),
        (CLEAN.replace("body1", "body2"), "not one of this task's"),
        (CLEAN.replace("body1", "body0"), "two columns"),
        (CLEAN.replace("[s]", "[ms]"), "one interval"),
        (CLEAN.replace("279.5000", "27x"), "line 3: '27x'"),
        (CLEAN.replace("279.5000", "279,5"), "line 3: 5 cells"),
        (CLEAN.replace("279.5000", '"279,5"'), "one decimal mark"),
        (CLEAN.replace("1.2500", "1250"), "line 2: a current is far past"),
        (HEADER.replace(",", ";") + "".join(f"{i};280;1,250;1\n" for i in range(30)), "thousands separator"),
        ("x" * 34_000_000, "larger than the 32 MiB"),
        (HEADER + "1,2,3,4\n" * 500_000, "more than the 500,000 lines"),
        ("distance [mm]\n" + "212\n" * 40, "lacks a column for 'time .s.', body 0's currents.*, body 1's currents"),
        (timed("time", lambda wall: f"{wall:%H:%M:%S.%f}").replace("23:59:58.25", "23:59:5x.25"), "line 7: .* no time"),
        ("MATLAB 5.0 MAT-file", "a MAT-file: save it as CSV"),
    ],
    ids=range(19),
)
def test_a_log_that_cannot_be_read_says_why(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(tmp_path, text)
