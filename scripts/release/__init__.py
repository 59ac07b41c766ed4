"""Checks of this tree against the release. `scripts/check-release` runs them."""
