"""Splits a long file into chunks, encodes them in parallel, and joins them with its audio."""
