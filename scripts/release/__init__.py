"""Checks of this tree against its releases. `scripts/check-release` runs them."""
