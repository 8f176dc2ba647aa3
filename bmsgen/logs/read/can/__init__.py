"""CAN logs to frames, and frames with a DBC to signals."""
