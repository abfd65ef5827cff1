"""Reads and writes files, cameras and streams. This is the only package that imports av."""
