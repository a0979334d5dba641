"""A kind of result."""

from collections.abc import Mapping
from dataclasses import dataclass

from xtail.base.declared import Declared
from xtail.results.meanings import MEANINGS, declared_in


@dataclass(frozen=True)
class Kind:
    name: str
    """That of the call which makes it."""
    variables: Mapping[str, Declared]
    summed: tuple[str, ...] = ()
    """The settings that give its numbers their meaning, and that its checksum covers."""

    def reserves(self, name: str) -> bool:
        """Whether it has this name itself, so that an input may not."""
        return declared_in(self.variables, name) is not None


def named(*names: str) -> dict[str, Declared]:
    return {name: MEANINGS[name] for name in names}


OF_A_RECORD = named("min_distance", "max_distance", "dry")


def replicated(variables: Mapping[str, Declared]) -> dict[str, Declared]:
    """These variables, and their replicates."""
    replicates = {
        f"replicate_{name}": Declared(f"{one.long_name}, without a part of the record", one.units)
        for name, one in variables.items()
    }
    return {**variables, **replicates}
