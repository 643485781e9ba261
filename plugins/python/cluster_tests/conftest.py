"""A local Ray cluster of three nodes. Run these tests with scripts/test-ray."""

import os
import socket
from pathlib import Path

import pytest

import kithdb

os.environ.update(RAY_USAGE_STATS_ENABLED="0", PYTHONPATH=str(Path(kithdb.__file__).parents[1]))

NODE = dict(node_ip_address="127.0.0.1", object_store_memory=200 << 20)


@pytest.fixture(scope="session", autouse=True)
def cluster():
    if {name for _, name in socket.if_nameindex()} != {"lo"}:
        pytest.exit("Ray may start only where there is no network; use scripts/test-ray", 1)
    import ray
    from ray.cluster_utils import Cluster

    head = dict(NODE, num_cpus=0, include_dashboard=False)
    nodes = Cluster(initialize_head=True, head_node_args=head)
    try:
        for _ in range(2):
            nodes.add_node(**NODE, num_cpus=1)
        ray.init(address=nodes.address, _node_ip_address="127.0.0.1", log_to_driver=False)
        ray.data.DataContext.get_current().enable_progress_bars = False
        yield nodes
    finally:
        ray.shutdown()
        nodes.shutdown()


@pytest.fixture
def spare_node(cluster):
    """A node with the resource "spare", which a test may remove."""
    return cluster.add_node(**NODE, num_cpus=0, resources={"spare": 10})
