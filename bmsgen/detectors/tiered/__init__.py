"""The default method: a gross, a change and a ledger tier, joined by one state machine."""
