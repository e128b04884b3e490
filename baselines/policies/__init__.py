"""The shipped baselines: one file for each, and their table in `catalogue`.

Listing the baselines imports every file here, so each imports its controller only inside `build`.
"""
