"""What a parametric family of survival tail functions provides."""

from collections.abc import Mapping
from typing import Any, ClassVar

from xtail.core.arrays import Array, Floats


class Family:
    """A family of survival tail functions c(x, y). Parameters are keywords, and broadcast."""

    name: ClassVar[str]
    bounds: ClassVar[Mapping[str, tuple[float, float]]]

    def c(self, x: Array, y: Array, *args: Any, **parameters: Any) -> Floats:
        raise NotImplementedError

    def eta(self, *args: Any, **parameters: Any) -> Floats:
        raise NotImplementedError

    def copula(self, u: Array, v: Array, *args: Any, **parameters: Any) -> Floats:
        raise NotImplementedError
