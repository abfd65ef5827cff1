"""Processes many files, each as its own job, on this machine or on a cluster."""
