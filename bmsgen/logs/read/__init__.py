"""Bytes to named raw columns, with a module for each format."""
