"""Names for attacks. They stand apart because an honest agent never loads them."""

from trustmesh_agent.catalog import Catalog
from trustmesh_agent.core import attacks
from trustmesh_agent.core.stealth import Stealth

ATTACKS = Catalog(
    attacks.Attack,
    {
        "consistent": attacks.Consistent,
        "intermittent": attacks.Intermittent,
        "periodic": attacks.Periodic,
        "bursts": attacks.Bursts,
        "sleeper": attacks.Sleeper,
        "noise": attacks.Noise,
        "drift": attacks.Drift,
        "sybil": attacks.Sybil,
        "liar": attacks.Liar,
        "stealth": Stealth,
    },
)
