import contextlib

import pytest

import hardware_env


@pytest.fixture
def connect():
    """A virtual rig and an environment on it, both closed after the test."""
    with contextlib.ExitStack() as stack:

        def connect(task="TrackNear", seed=0, lockstep=True, sockets=None, **arguments):
            rig = stack.enter_context(hardware_env.VirtualRig(task, seed, lockstep=lockstep, sockets=sockets))
            return rig, stack.enter_context(hardware_env.make(task, rig.ports, **arguments))

        yield connect
