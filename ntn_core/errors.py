"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad input or usage. The message is one short sentence that names the cause; commands exit with 2."""
