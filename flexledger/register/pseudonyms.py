"""How codes and names appear on the ledger: equal ones stay equal, so a contract can catch a duplicate."""

import hmac


class Pseudonyms:
    def __init__(self, consortium_secret: bytes) -> None:
        self._secret = consortium_secret

    def of(self, kind: str, text: str) -> int:
        """HMAC-SHA-256, cut to the 128 bits that fit beside a seat's other fields."""
        return int.from_bytes(hmac.digest(self._secret, f"{kind}\0{text}".encode(), "sha256")[:16])


def column(pseudonym: int) -> str:
    """A pseudonym as the read model stores it."""
    return f"{pseudonym:032x}"
