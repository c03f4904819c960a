"""A noisy sketch and all that is needed to use it."""

import hashlib
import json
import os
from dataclasses import dataclass

from beam_privsketch.arrays import Floats
from beam_privsketch.frames.frame import Frame
from beam_privsketch.frames.layout import Identity
from beam_privsketch.privacy.budget import Budget
from beam_privsketch.releases.details import Details, Part, Window
from beam_privsketch.sketches.base import Noised
from beam_privsketch.sketches.kinds import KINDS


@dataclass(frozen=True, eq=False, repr=False)
class Release:
    """A differentially private sketch. It is public: use it as often as you like.

    `values` is the noisy array, in the coordinates of `frame`. `window` is (start, end) in Unix seconds, or
    in positions of a sequence column.
    """

    kind: str
    values: Floats
    budget: Budget
    frame: Frame
    key: Identity | None
    window: Window | None
    _details: Details

    @property
    def columns(self) -> list[str]:
        """The sketched columns: features, then targets."""
        return list(self.frame._layout.names)

    @property
    def _noised(self) -> Noised:
        return Noised(self.values, self._details.noise, self._details.passes, self._details.parameters)

    @property
    def _as_part(self) -> Part:
        """Tells one draw of noise from another, in any version of the format."""
        key = self.key if self.key is None or isinstance(self.key, str) else int(self.key)
        digest = hashlib.sha256(json.dumps([key, [float(edge) for edge in self.window or ()]]).encode())
        digest.update(self.values.astype("<f8", copy=False).tobytes())
        return Part(self._details.settings, digest.hexdigest()[:32])

    def matrix(self) -> Floats:
        """Rows that stand in for the data, in the user's units: the intercept (if any), then `columns`."""
        return KINDS[self.kind]._matrix(self._noised) @ self.frame._to_user.T

    def explain(self) -> str:
        """The promise and where the budget went, in plain words."""
        from beam_privsketch.releases.explain import explain

        return explain(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file if `path` ends in .avro, and otherwise publish into the store at `path`.

        The file is written whole or not at all, and a different release is never overwritten.
        """
        from beam_privsketch.releases.store import save

        save(self, path)

    def _encoded(self) -> bytes:
        from beam_privsketch.releases.avro import to_body

        return to_body(self)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Release) and self._encoded() == other._encoded())

    def __hash__(self) -> int:
        return hash(self._as_part)

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        from beam_privsketch.releases.avro import from_body

        return from_body, (self._encoded(),)

    def _repr_html_(self) -> str:
        from beam_privsketch.releases.explain import summary_html

        return summary_html(self)

    def __repr__(self) -> str:
        key = "" if self.key is None else f", key={self.key!r}"
        window = "" if self.window is None else f", window={self.window}"
        return f"Release({self.kind}, {self.budget}, columns={self.columns}{key}{window})"
