"""The tiered method in fixed point."""
