"""Bytes to named raw columns, with a module for each format. Nothing here knows a battery."""
