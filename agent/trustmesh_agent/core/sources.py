"""Trust sources turn what the receiver measured into observations α in [0, 1]."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta, Struct

from trustmesh_agent.core.arrays import Floats, Mask, Memory

# Beyond any unit of signal strength. One absurd frame must not overflow a link's enrolment for good.
_STRONGEST = 1e100


class Signals(Struct):
    """What a source may look at in one round.

    Attributes:
        measured: per link, from the injector or the device's sensor; NaN where there is nothing.
        heard: the links that brought a valid transmission, or None for all.
        reading: the agent's own raw input.
        readings: the raw inputs that its neighbours sent, for sources that ask for them.
    """

    measured: Floats
    heard: Mask | None
    reading: Floats
    readings: Floats | None
    memory: Memory

    def among_heard(self, mask: Mask) -> Mask:
        return mask if self.heard is None else mask & self.heard


class Source:
    needs_readings: ClassVar[bool] = False

    def observe(self, signals: Signals) -> tuple[Floats, Mask | None]:
        """The observations, and where there is one (None for everywhere)."""
        raise NotImplementedError


@dataclass(frozen=True)
class Injected(Source):
    """The injector gives an α for every transmission that arrives."""

    def observe(self, signals: Signals) -> tuple[Floats, Mask | None]:
        return signals.measured, signals.heard


@dataclass(frozen=True)
class External(Source):
    """The device's own sensor gives an α when it has one."""

    def observe(self, signals: Signals) -> tuple[Floats, Mask | None]:
        return signals.measured, signals.among_heard(~np.isnan(signals.measured))


@dataclass(frozen=True)
class Crosscheck(Source):
    """α = exp(−(d / scale)² / 2), where d is a raw reading's distance from the neighbourhood's median.

    The median is over the agent's own reading and those heard this round, so it needs an honest local majority.
    """

    needs_readings: ClassVar[bool] = True
    scale: Annotated[float, Meta(gt=0)] = 1.0

    def observe(self, signals: Signals) -> tuple[Floats, Mask | None]:
        assert signals.readings is not None
        heard = signals.among_heard(np.ones_like(signals.measured, dtype=bool))
        theirs = np.where(heard[..., None], signals.readings, np.inf)
        ranked = np.sort(np.concatenate([signals.reading[..., None, :], theirs], axis=-2), axis=-2)
        last = heard.sum(axis=-1)[..., None, None]
        median = (np.take_along_axis(ranked, last // 2, -2) + np.take_along_axis(ranked, (last + 1) // 2, -2)) / 2
        return _bell(theirs - median, self.scale).prod(axis=-1), signals.heard


@dataclass(frozen=True)
class Fingerprint(Source):
    """α = exp(−z² / 2), where z scores a frame's signal strength against the link's first `enrol` frames.

    The standard deviation counts as at least `floor`, because radios report whole decibels.
    Enrolment gives no observations, so nobody is trusted before it ends.
    """

    enrol: Annotated[int, Meta(ge=2)] = 50
    floor: Annotated[float, Meta(gt=0)] = 1.0

    def observe(self, signals: Signals) -> tuple[Floats, Mask | None]:
        framed = signals.among_heard(~np.isnan(signals.measured))
        rssi = np.where(framed, signals.measured, 0.0).clip(-_STRONGEST, _STRONGEST)
        if not signals.memory:
            signals.memory.update({name: np.zeros_like(rssi) for name in ("frames", "sum", "squares")})
        frames, total, squares = (signals.memory[name] for name in ("frames", "sum", "squares"))
        enrolling = framed & (frames < self.enrol)
        frames += enrolling
        total += rssi * enrolling
        squares += rssi**2 * enrolling
        mean = total / self.enrol
        deviation = np.sqrt(np.maximum(squares / self.enrol - mean**2, 0.0))
        return _bell(rssi - mean, np.maximum(deviation, self.floor)), framed & ~enrolling


def _bell(distance: Floats, width: float | Floats) -> Floats:
    """exp(−(distance / width)² / 2). A ratio too large for a float rightly gives 0."""
    with np.errstate(over="ignore", under="ignore"):
        bell: Floats = np.exp(-0.5 * (distance / width) ** 2)
    return bell
