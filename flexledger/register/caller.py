"""Who is asking."""

from dataclasses import dataclass

from flexledger.register.choices import Role


@dataclass(frozen=True, slots=True)
class RequestKey:
    """A caller's idempotency key, and a hash of what it asked under it."""

    key: str
    fingerprint: bytes


@dataclass(frozen=True, slots=True)
class Caller:
    party: int
    role: Role
    account: bytes
    request: RequestKey | None = None

    @property
    def sees_all(self) -> bool:
        """Register data, that is: readings and settlements have narrower rules (PTY-3)."""
        return self.role in (Role.TSO, Role.AUDITOR)
