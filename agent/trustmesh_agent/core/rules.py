"""Rules turn the trusted neighbours' values into an agent's next value."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from trustmesh_agent.core.arrays import Floats, Mask, Memory, headcount, total
from trustmesh_agent.core.messages import Setting


@dataclass(slots=True)
class View:
    """One round as an agent sees it.

    Attributes:
        own: its value, (..., dimensions).
        values: its neighbours' values, (..., neighbours, dimensions); 0 where none came.
        usable: the neighbours that are trusted and sent a valid value this round, (..., neighbours).
        trusted: the trusted neighbours, heard this round or not.
        memory: the rule's own arrays, kept from round to round.
    """

    round: int
    own: Floats
    values: Floats
    usable: Mask
    trusted: Mask
    setting: Setting
    memory: Memory


class Rule:
    """Subclass this and name it as `module:Class`. The constructor's arguments become keys of `[consensus]`."""

    def update(self, view: View) -> Floats:
        """The next value, shaped like `view.own`. It is clipped to [−η, η] afterwards."""
        raise NotImplementedError

    def weights(self, honest_degrees: Floats, setting: Setting) -> Floats:
        """Each honest agent's weight in the nominal value. The default is the plain mean."""
        return np.ones_like(honest_degrees)


@dataclass(frozen=True)
class Paper(Rule):
    """x_i ← x_i + Σ_j (x_j − x_i) / max(count + 1, κ), over the trusted neighbours heard (the paper's weights)."""

    def update(self, view: View) -> Floats:
        pull = view.values - view.own[..., None, :]
        following: Floats = view.own + total(view.usable, pull) / headcount(view.usable, view.setting.kappa)
        return following

    def weights(self, honest_degrees: Floats, setting: Setting) -> Floats:
        return np.maximum(honest_degrees + 1, setting.kappa)


@dataclass(frozen=True)
class Wmsr(Rule):
    """W-MSR (LeBlanc, Zhang, Koutsoukos and Sundaram 2013), in each dimension on its own.

    Drop the f largest values above one's own and the f smallest below it, and average the rest with one's own.
    """

    f: Annotated[int, Meta(ge=0)] = 1

    def update(self, view: View) -> Floats:
        pull = (view.values - view.own[..., None, :]) * view.usable[..., None]
        ranked = np.sort(pull, axis=-2)
        place = np.arange(pull.shape[-2])[:, None]
        dropped = ((ranked < 0) & (place < self.f)) | ((ranked > 0) & (place[::-1] < self.f))
        kept = view.usable.sum(axis=-1, keepdims=True) - dropped.sum(axis=-2)
        following: Floats = view.own + np.where(dropped, 0.0, ranked).sum(axis=-2) / (kept + 1)
        return following
