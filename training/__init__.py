"""Trains the network of `derain` and `desnow`. docs/methods/model.md describes it."""
