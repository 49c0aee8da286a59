"""The one exception that stands for a mistake of the user's."""


class UserError(ValueError):
    """Names the file, key or station at fault and says what to do. The CLI prints it and exits with 2."""
