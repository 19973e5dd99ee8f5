"""`flexledger demo`: the main job from end to end, on a sandbox node of its own."""
