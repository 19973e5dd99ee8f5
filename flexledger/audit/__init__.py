"""The bundle's export and its offline verifier. Kept empty, so that the verifier loads nothing of a node."""
