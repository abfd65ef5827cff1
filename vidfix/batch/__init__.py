"""Many files, each its own job, on this machine or on a cluster."""
