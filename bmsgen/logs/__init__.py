"""Logs to Recordings. `read` gives raw columns, `guess` describes them, and `decode` obeys."""
