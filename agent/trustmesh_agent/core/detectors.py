"""Detectors turn observations into a trusted set. These are the paper's and its baselines."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from trustmesh_agent.core.arrays import Floats, highest
from trustmesh_agent.core.evidence import Evidence


class Detector:
    """Subclass this and name it as `module:Class`. The constructor's arguments become keys of `[detector]`."""

    needs_observations: ClassVar[bool] = True

    def margin(self, evidence: Evidence) -> Floats:
        """How far each neighbour's mean observation lies above the least that would be trusted.

        A neighbour is trusted when its margin is at least 0 and it is live. This is called once a round.
        One instance serves many agents, so anything to remember belongs in `evidence.memory`.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Growing(Detector):
    """Algorithm 1 (Aydın, Akgün, Gil and Nedić): trust j when max_k β_k − β_j ≤ ξ(t+1)^γ, with β_j = Σ(α_j − ½).

    Sums would punish a lossy link. So the reference k is the live neighbour with the highest mean m, and with
    n = min(n_j, n_k) observations the test is n(m_k − m_j) ≤ ξn^γ. With nothing lost the two are the same.
    """

    xi: Annotated[float, Meta(gt=0, description="the paper uses 0.15")] = 0.15
    gamma: Annotated[float, Meta(gt=0.5, lt=1, description="the paper uses 0.7")] = 0.7

    def margin(self, evidence: Evidence) -> Floats:
        if evidence.complete:
            beta, n = evidence.total, evidence.rounds  # the ½ cancels
            margin: Floats = (beta - (highest(beta) - self.xi * n**self.gamma)) / float(n)
            return margin
        mean, count = evidence.mean, np.maximum(evidence.count, 1.0)
        candidates = np.where(evidence.known, mean, -np.inf)
        best = highest(candidates)
        best_count = np.where(candidates == best, count, 1.0).max(axis=-1, keepdims=True, initial=1.0)
        lossy: Floats = self.xi * np.minimum(count, best_count) ** (self.gamma - 1) - (best - mean)
        return lossy


@dataclass(frozen=True)
class Fixed(Detector):
    """Trust j when β_j = Σ(α_j − ½) ≥ 0 (Yemini, Nedić, Goldsmith and Gil 2021): the paper's baseline."""

    def margin(self, evidence: Evidence) -> Floats:
        return evidence.mean - 0.5


@dataclass(frozen=True)
class TrustAll(Detector):
    """Trust every live neighbour: no defence."""

    needs_observations: ClassVar[bool] = False

    def margin(self, evidence: Evidence) -> Floats:
        return evidence.mean
