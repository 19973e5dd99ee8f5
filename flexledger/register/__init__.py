"""Use cases and the read model. Kept empty, so that the verifier can import the pure parts alone."""
