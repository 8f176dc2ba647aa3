#!/usr/bin/env bash
# The main job on the measured cars. Events are allowed; a mismatch is not.
set -euo pipefail
if [[ -z ${BMSGEN_FIELD_DATA:-} ]]; then
    echo "The cars are left out: BMSGEN_FIELD_DATA does not name the folder of measured logs."
    exit 0
fi
export PATH=$PWD/.venv/bin:$PATH
mkdir -p "$1"
cd "$1"
trap 'cat output.txt' ERR

# The default method's references take a millisecond a row, so it is verified on the last 5,000
# rows or so. They hold the faults of car2 and car4.
while read -r -u 3 car method verified_from; do
    log=$BMSGEN_FIELD_DATA/ev/${car}_processed.zip
    echo "$car, $method"
    bmsgen train "$log" --method "$method" --until 40% -o model.json >output.txt 2>&1
    bmsgen detect model.json "$log" --from 40% >output.txt 2>&1 || test $? -eq 1
    grep -E 'events? in' output.txt
    bmsgen generate model.json -o "firmware-$car-$method" >output.txt 2>&1
    bmsgen verify model.json "$log" --from "$verified_from" --json 2>output.txt | python -c '
import json, sys
found = json.load(sys.stdin)
print(found)
sys.exit(found["samples"] == 0 or found["mismatches"] != 0 or found["float_agreement"] < 0.999)'
done 3<<RUNS
car1 tiered 92%
car2 tiered 65%
car3 tiered 90%
car4 tiered 65%
car2 field 0%
car1 pca 0%
car4 direct 0%
RUNS
