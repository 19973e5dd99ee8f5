"""The `flexledger` command. Commands import late, so that `--help` and the offline verifier start quickly."""
