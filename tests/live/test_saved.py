"""A damaged watch.json is refused at the start, and is not written over."""

import json
from pathlib import Path

import pytest

from bmsgen.errors import BmsgenError
from bmsgen.live.state import read_saved

SAMPLE = Path(__file__).parents[1] / "samples" / "watch-v1.json"


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (lambda saved: saved.update(time_ms=10**30), "time_ms"),
        (lambda saved: saved.update(bookmark={"offset": -5, "crc": 0}), "bookmark.offset"),
        (lambda saved: saved.update(state=saved["state"][:40]), "state"),
        (lambda saved: saved["events"][0].update(start="yesterday"), "events.0.start"),
        (lambda saved: saved["events"][0].update(start_s=1e30), "events.0.start_s"),
        (lambda saved: saved["events"][0].update(kind="Anomaly"), "events.0.kind"),
        (lambda saved: saved["events"][0].update(level=None), "events.0"),
    ],
)
def test_the_damage_is_named(tmp_path, change, place):
    saved = json.loads(SAMPLE.read_text(encoding="utf-8"))
    change(saved)
    (tmp_path / "watch.json").write_text(json.dumps(saved), encoding="utf-8")
    with pytest.raises(BmsgenError, match=f"watch.json: is damaged at `{place}`"):
        read_saved(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_may_have_been_saved_by_an_editor(tmp_path, encoding):
    (tmp_path / "watch.json").write_text(SAMPLE.read_text(encoding="utf-8"), encoding=encoding)
    assert read_saved(tmp_path).rows == 600
