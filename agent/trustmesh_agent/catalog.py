"""Names for detectors, rules and sources, and the loading of a user's own."""

from collections.abc import Collection
from dataclasses import dataclass
from importlib import import_module
from typing import Generic, TypeVar

from trustmesh_agent.core import detectors, rules, sources
from trustmesh_agent.core.adaptive import Adaptive
from trustmesh_agent.core.ledger import Ledger
from trustmesh_agent.errors import InputError
from trustmesh_agent.wire import Choice

T = TypeVar("T")


@dataclass(frozen=True)
class Catalog(Generic[T]):
    base: type[T]
    built_in: dict[str, type[T]]

    def find(self, name: str) -> type[T]:
        """The class for a built-in name or for `module:Class`. The latter runs the module's code."""
        if name in self.built_in:
            return self.built_in[name]
        module, _, attribute = name.partition(":")
        try:
            found = getattr(import_module(module), attribute)
        except Exception as error:
            raise InputError(f"{name} cannot be loaded: {type(error).__name__}: {error}.") from None
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(f"{name} is not a subclass of trustmesh_agent.{self.base.__name__}.")
        return found

    def make(self, choice: Choice, allowed: Collection[str]) -> T:
        """Build a choice that came over the wire. Only the device's owner can allow an import."""
        if choice.name not in self.built_in and choice.name not in allowed:
            raise InputError(f"{choice.name} is not built in. To run it, start the agent with --allow {choice.name}.")
        return self.find(choice.name)(**choice.options)


DETECTORS = Catalog(
    detectors.Detector,
    {"growing": detectors.Growing, "fixed": detectors.Fixed, "none": detectors.TrustAll, "adaptive": Adaptive},
)
RULES = Catalog(rules.Rule, {"paper": rules.Paper, "wmsr": rules.Wmsr, "ledger": Ledger})
SOURCES = Catalog(
    sources.Source,
    {
        "injector": sources.Injected,
        "external": sources.External,
        "crosscheck": sources.Crosscheck,
        "fingerprint": sources.Fingerprint,
    },
)
