from contextlib import closing

import pytest

from tests.kafka.rig import Rig


@pytest.fixture
def rig(kafka, unique_name, tmp_path):
    with closing(Rig(kafka, unique_name, tmp_path)) as rig:
        yield rig


@pytest.fixture
def private_rig(private_broker, unique_name, tmp_path):
    with closing(Rig(private_broker.brokers, unique_name, tmp_path)) as rig:
        yield rig
