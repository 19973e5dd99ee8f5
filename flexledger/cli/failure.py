"""How a command gives up."""


class Failure(Exception):
    """Printed as one line, with exit code 1."""
