"""Deliberate breaks of the release. `scripts/mutate-release` runs the checks on them."""
