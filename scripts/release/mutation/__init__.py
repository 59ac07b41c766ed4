"""Deliberate breaks of the releases. `scripts/mutate-release` runs the checks on them."""
