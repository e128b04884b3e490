import base64
import json
import lzma
import tracemalloc
from pathlib import Path

import pytest

from leaderboards import load_result
from leaderboards.results.files import write_record

SAMPLE = Path(__file__).parents[1] / "formats" / "result-v3.json"


def pack(text):
    return base64.b64encode(lzma.compress(text.encode(), preset=0)).decode()


@pytest.fixture
def path(tmp_path):
    return write_record(tmp_path / "packed.json", load_result(SAMPLE), pack=True)


def test_a_packed_result_opens_whole_and_the_standard_library_reads_it(path):
    plain, fields = json.loads(SAMPLE.read_text()), json.loads(path.read_text())
    assert load_result(path) == load_result(SAMPLE)
    assert json.loads(lzma.decompress(base64.b64decode(fields["packed"])))["episodes"] == plain["episodes"]
    assert fields["score"] == plain["score"]
    assert "episodes" not in fields


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 8 * 4], "cut short"),
        (lambda text: text[:100] + text[104:], "damaged"),
        (lambda text: 7, "damaged"),
        (lambda text: pack('{"score": 0.001}'), "may hold only"),
        (lambda text: pack('{"films": {"worst": {"position": {"steps": [[1], [1, 2]]}}}}'), "damaged"),
        (lambda text: pack('{"films": {"worst": {"position": {"steps": [1e99]}}}}'), "damaged"),
        (lambda text: pack(" " * 2**25 + "{}"), "over 4 MiB"),
    ],
)
def test_bad_packing_is_refused_by_name(path, change, message):
    fields = json.loads(path.read_text())
    path.write_text(json.dumps(fields | {"packed": change(fields["packed"])}))
    with pytest.raises(ValueError, match=f"packed.json: .*{message}"):
        load_result(path)


CONSTANT = {
    "first_seed": 0,
    "steps": 9,
    "ending": "horizon",
    "cause": None,
    "position_error": 0.0,
    "attitude_error": 0.0,
}
CONSTANT |= {"count": 100_000, "mean_power": 1.0}


@pytest.mark.parametrize(
    ("bulky", "message"),
    [
        ({"episodes": CONSTANT | {f"c{number}": 1.0 for number in range(90)}}, "would take over 256 MiB"),
        ({"episodes": CONSTANT | {"cause": "x" * 5000}}, "would take over 256 MiB"),
        ({"episodes": CONSTANT | {"x" * 5000: 1.0}}, "would take over 256 MiB"),
        ({"held_out": CONSTANT}, "count must be a whole number from 0 to 5,000"),
        ({"episodes": [{}] * 300_000}, "episodes.0.seed"),
        ({"curves": {"position": {"median": [-1] * 300_000, "worst": []}}}, "median.0"),
        ({"films": {"worst": {"position": [["x"]] * 300_000}}}, "films.worst"),
    ],
    ids=["wide", "long value", "long name", "unscored", "empty rows", "curve", "animation"],
)
def test_a_small_file_is_refused_before_it_takes_much_memory(path, bulky, message):
    fields = {name: value for name, value in json.loads(SAMPLE.read_text()).items() if name not in bulky}
    path.write_text(json.dumps(fields | {"packed": pack(json.dumps(bulky))}))
    assert path.stat().st_size < 30_000
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            load_result(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
