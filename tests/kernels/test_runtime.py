import os

import jax
import jax.numpy as jnp

from zoo.kernels import runtime


def test_a_late_import_changes_no_flag(monkeypatch):
    jnp.zeros(())
    devices = jax.config.jax_num_cpu_devices
    monkeypatch.setenv("XLA_FLAGS", "")
    runtime.configure()
    assert os.environ["XLA_FLAGS"] == ""
    assert jax.config.jax_num_cpu_devices == devices
