"""Code that stays outside the equations: a controller in Python, or an FMU."""

import uuid
from dataclasses import dataclass, field

TIMEOUT = 60.0  # seconds for one call


@dataclass(frozen=True)
class Code:
    """A store keeps its `name` and `sha256`, and for an FMU the names that its variables have here.

    Only a study has the `payload`, which is what runs, in the `directory`. A process that has loaded it is used again
    only while its `nonce` stays the same.
    """

    name: str
    sha256: str = ""
    parameters: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    payload: bytes | None = field(default=None, compare=False, repr=False)
    directory: str = field(default="", compare=False, repr=False)
    nonce: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False, repr=False)

    def renew(self) -> None:
        """Has it loaded afresh from now on, as the files that it reads may have changed."""
        object.__setattr__(self, "nonce", uuid.uuid4().hex)
