"""The particulars of `field`, `pca` and `direct`."""

from bmsgen.evidence.methods.particulars import (
    IMAGE_PATHS,
    SQUARE_ROOT,
    Argument,
    Particulars,
    Proof,
)

_DOUBT = (
    "A doubt moves towards zero, or rises by a step that was just tested to leave it below "
    "`LOST_AFTER_MS`, or becomes `-LOST_AFTER_MS`."
)
_SENSORS = (
    Argument("watch_sensors", "signed downcast", ("(int16_t)doubt_ms",), _DOUBT),
    Argument("check_state", "user assertion", (".doubt_ms",), _DOUBT),
)

_GAIN = "The gain starts below 2^13, and each round adds at most what it lacks of `GAIN_ONE`."
_FILTER = (
    Argument(
        "filter_gain",
        "unsigned overflow",
        ("higher_terms = half_square -", "gain = part -"),
        "`part` is below 2^13. So the first line takes under a twentieth of `half_square` from it, "
        "and the second at most a sixteenth of `part`, rounded, from `part`.",
    ),
    Argument("filter_gain", "unsigned overflow", ("(GAIN_ONE - gain) * gain",), _GAIN),
    Argument("filter_gain", "postcondition", (r"\result <= 0x10000",), _GAIN),
    Argument(
        "low_pass",
        "unsigned overflow",
        ("filtered + scale(", "filtered - scale("),
        "With a gain of at most one, `scale` gives at most its argument, so the result lies "
        "between `filtered` and `input`.",
    ),
)

_FILLED = "`d` is read only if `whole`, which is true only after one of two loops has filled it."
_PRODUCTS = (
    Argument(
        "shed",
        "postcondition",
        (r"(value >> bits) <= \result",),
        "It adds 2^31, divides with rounding, and takes the same share of 2^31 off again.",
    ),
    Argument("add_pair", "initialization", ("d[0]",), _FILLED),
    Argument("add_products", "initialization", ("d[count - 1u]",), _FILLED),
    Argument("trace", "initialization", ("total += d[i]",), _FILLED),
)

_KEY = "`channel` is the low bits of a key that `rank` has made, or zero."
_KEYS = (
    Argument(
        "size_at",
        "mem access",
        ("channels[key & INDEX_MASK]",),
        "`rank` makes every key but zero, and puts an index within the group in its low bits.",
    ),
    Argument("is_halfway", "mem access", ("fitted[channel]",), _KEY),
    Argument("allowance_of", "mem access", ("channels[channel]",), _KEY),
)


def _particulars(*arguments: Argument) -> Particulars:
    contracts = {
        "filter_gain": r"ensures \result <= 0x10000;",
        "shed": r"ensures (value >> bits) <= \result <= (value >> bits) + 1;",
    }
    relations = ("low_pass", "chart", "reduced", "distance", "watch_sensors")
    return Particulars(Proof(contracts, relations, {"filter_gain": 20, **IMAGE_PATHS}, arguments))


FIELD = _particulars(*_SENSORS, *_KEYS)
PCA = _particulars(*_SENSORS, *_FILTER, SQUARE_ROOT, *_PRODUCTS)
DIRECT = _particulars(*_SENSORS, *_FILTER)
