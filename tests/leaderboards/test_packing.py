import base64
import json
import lzma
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
    assert (fields["score"], "episodes" in fields) == (plain["score"], False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 8 * 4], "cut short"),
        (lambda text: text[:100] + text[104:], "damaged"),
        (lambda text: 7, "damaged"),
        (lambda text: pack('{"score": 0.001}'), "may hold only"),
        (lambda text: pack(" " * 2**25 + "{}"), "over 16 MiB"),
    ],
)
def test_bad_packing_is_refused_by_name(path, change, message):
    fields = json.loads(path.read_text())
    path.write_text(json.dumps(fields | {"packed": change(fields["packed"])}))
    with pytest.raises(ValueError, match=f"packed.json: .*{message}"):
        load_result(path)
