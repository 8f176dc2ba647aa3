"""The particulars of `tiered`."""

from bmsgen.evidence.methods import tiered_episodes
from bmsgen.evidence.methods.particulars import IMAGE_PATHS, SQUARE_ROOT, Guard, Particulars, Proof

GUARD = Guard(
    cell_mV=300,
    probe_degC=15,
    within_s=60,  # A distance is confirmed for 30 s, and a jump at once.
    runaway_degC_per_s=2,
    runaway_voltage_percent=30,
    runaway_within_s=20,
)

_PROOF = Proof(
    contracts={},
    relations=("over",),
    paths=IMAGE_PATHS | {"clear_bytes": 9999, "import_signal": 99},
    arguments=(SQUARE_ROOT,),
)

TIERED = Particulars(_PROOF, tiered_episodes.record, GUARD)
