"""What the client raises, and what it warns with."""


class DednError(Exception):
    """A lab cannot be reached, or has refused what it was given."""


class DednWarning(UserWarning):
    """A result is given, but there is a reason to doubt it or a part of it is missing."""
