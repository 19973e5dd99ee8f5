"""The HTTP API: it checks shape, finds the caller, and hands over to a use case."""
