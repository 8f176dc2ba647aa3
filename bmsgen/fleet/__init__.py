"""Trains or scans many packs, with a model each or one of their type, and ranks them."""
