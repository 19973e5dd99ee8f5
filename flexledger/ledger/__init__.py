"""The chain behind one narrow port, and the contracts and keys that go with it."""
