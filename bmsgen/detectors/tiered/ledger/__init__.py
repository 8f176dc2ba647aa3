"""The ledger tier: each cell's charge, leak, resistance and capacity. See docs/ledger.md."""
