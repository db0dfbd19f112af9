"""What a model provides, and the types that it speaks in."""

from zoo.contract.model import CheckSetup, Dataset, Model, Problem, Sampler, TableKind, Tables
from zoo.program import Arrays, Sites

__all__ = ["Arrays", "CheckSetup", "Dataset", "Model", "Problem", "Sampler", "Sites", "TableKind", "Tables"]
