"""The bundled models, one folder each. The zoo finds them through the `zoo.models` entry points."""
