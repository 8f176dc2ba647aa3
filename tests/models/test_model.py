import json
from copy import deepcopy
from functools import reduce
from operator import getitem

import pytest

from bmsgen.errors import BmsgenError
from bmsgen.models.calibration import quantise
from bmsgen.models.model import load_model
from tests.checks.shapes import every_method
from tests.small_pack import model_of


def refusal(path, content):
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(BmsgenError) as refused:
        load_model(path)
    assert str(refused.value).startswith(f"{path}: ")
    return str(refused.value)


@every_method
def test_a_saved_model_loads_as_it_was(method, tmp_path):
    model, path = model_of(method), tmp_path / "model.json"
    model.save(path)
    assert load_model(path) == model
    assert '"channels": ["V_8", "V_9", "V_10", "V_11", "V_12"]' in path.read_text("utf-8")
    assert (model.period_s, model.rows) == (10, 2400)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_model_that_an_editor_saved_again(encoding, tmp_path):
    content = json.loads(model_of("pca").to_json(), parse_int=float)
    text = json.dumps(content, indent="\t", sort_keys=True)
    (tmp_path / "model.json").write_text(text, encoding, newline="\r\n")
    assert load_model(tmp_path / "model.json") == model_of("pca")


def test_files_that_are_no_whole_model(tmp_path):
    path, whole = tmp_path / "model.json", model_of("pca").to_json().encode()
    for content, words in (
        (b"", "is empty"),
        (whole[: len(whole) // 2], "cut short or damaged at line"),
        (whole.replace(b"V_1", b"V\xe91"), "not saved as UTF-8"),
        (b"time_s,V_1\n0,3.7\n", "is not a bmsgen model"),
        (b'[cells.groups]\na = ["V_{1..8}"]\n', "goes first"),
        (b'{"V_1": 3.7}\n{"V_1": 3.6}\n', "goes first"),
        (b"x" + whole, "damaged at line 1"),
        (whole + b"}", "damaged at line"),
        (b'{"groups": []}', "is not a bmsgen model"),
        (b'{"a":' + b"[" * 100_000, "damaged"),
    ):
        assert words in refusal(path, content)
    for unreadable in (tmp_path / "absent.json", tmp_path):
        with pytest.raises(BmsgenError, match="cannot read the model"):
            load_model(unreadable)


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("version", 4, "newer model (format version 4"),
        ("version", "1", "no valid version"),
        ("method", "kalman", "uses the method 'kalman'"),
        ("fits.V0.sigma_c", 0, "at fits.V0.sigma_c"),
        ("fits.V0.mu_c", float("nan"), "at fits.V0.mu_c"),
        ("fits.V0.mu_r", [0, 0], "mu_r has 2 values for 7 channels"),
        ("fits.V0.p", 6, "p = 6"),
        ("fits.V1.components", [[1, 0, 0, 0, 0]] * 2, "at fits.V1"),
        ("fits.V9", {}, "'V9' is not in both"),
        ("pack.device.cell_unit", "V", "at pack.device.cell_unit"),
    ],
)
def test_damage_is_named_by_its_place(place, value, words, tmp_path):
    content = parent = json.loads(model_of("pca").to_json())
    *parents, key = place.split(".")
    for name in parents:
        parent = parent[name]
    parent[key] = value
    assert words in refusal(tmp_path / "model.json", content)


def places_in(part, *place):
    """The keys that lead to each number, or to the first of a list."""
    if isinstance(part, dict):
        return [found for key in part for found in places_in(part[key], *place, key)]
    return places_in(part[0], *place, 0) if isinstance(part, list) and part else [place]


@every_method
# pyOCD leaves a file open in other tests, and the garbage collector may find it at any time.
@pytest.mark.filterwarnings("error", "ignore:unclosed file.*svd_data:ResourceWarning")
def test_no_wrong_number_gives_anything_but_a_clear_error(method, tmp_path):
    """Each fitted value in turn. A model that is accepted must fit the loaders' ranges."""
    path, sound = tmp_path / "model.json", json.loads(model_of(method).to_json())
    places = places_in(sound["fits"]["V0"], "fits", "V0")
    places += places_in(sound.get("whole", {}), "whole")
    refused = 0
    for *parents, key in places:
        for wrong in (None, "x", [], -1, 0, 1e-300, 1e300, -1e300, 10**30, float("inf")):
            content = deepcopy(sound)
            reduce(getitem, parents, content)[key] = wrong
            path.write_text(json.dumps(content))
            try:
                calibration = quantise(load_model(path))
            except BmsgenError:
                refused += 1
            else:
                is_optional = wrong is None and ("knees" in parents or "whole" in parents)
                assert is_optional or wrong not in (None, "x", [], float("inf")), (*parents, key)
                assert not calibration.design.calibration.out_of_range(calibration.values)
    assert refused
