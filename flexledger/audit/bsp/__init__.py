"""A BSP's bundle: only what it may see, with proofs, from which it verifies its own settlements."""
