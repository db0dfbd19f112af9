"""What a model provides, and the types that it speaks in. Names load on first use: `settings` needs no JAX."""

from typing import TYPE_CHECKING

from zoo.base.lazy import lazy_exports

if TYPE_CHECKING:
    from zoo.contract.model import CheckSetup as CheckSetup
    from zoo.contract.model import Fitted as Fitted
    from zoo.contract.model import Model as Model
    from zoo.contract.problem import Dataset as Dataset
    from zoo.contract.problem import Problem as Problem
    from zoo.contract.problem import TableKind as TableKind
    from zoo.contract.problem import Tables as Tables
    from zoo.contract.sampler import Sampler as Sampler
    from zoo.program import Arrays as Arrays
    from zoo.program import Sites as Sites

__getattr__, __all__ = lazy_exports(__name__)
