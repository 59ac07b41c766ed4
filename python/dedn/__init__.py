"""A client for dedn's labs: rows in, and samples, predictions and coefficients out, with pandas."""

from ._errors import DednError, DednWarning
from ._lab import Lab

__all__ = ["DednError", "DednWarning", "Lab"]
