"""Watching the compiler."""

from contextlib import contextmanager

import jax


@contextmanager
def compilations():
    """The names of the programs that are compiled inside, or loaded from the disk, on any thread."""
    names = []

    def listen(event, *span, **about):
        if event.endswith("/backend_compile_duration"):
            names.append(about["fun_name"])

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)
