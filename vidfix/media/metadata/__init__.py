"""Handles the metadata that accompanies frames and audio, for both reading and writing."""
