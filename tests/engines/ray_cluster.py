"""Run by test_ray.py inside a network namespace that has nothing but loopback."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

from tests.running import COMMAND


def on_two_nodes(dataset, arguments):
    """Run a command on two nodes, and kill the second once both have loaded a subject."""
    from ray.cluster_utils import Cluster

    size = {"num_cpus": 1, "object_store_memory": 100 * 2**20}
    cluster = Cluster(initialize_head=True, head_node_args=size | {"include_dashboard": False})
    try:
        second = cluster.add_node(**size)
        cluster.wait_for_nodes()
        process = subprocess.Popen([*COMMAND, *arguments, "--engine", "ray", "--address", cluster.address])
        while len(list(dataset.glob("answers/*/*.parquet"))) < int(sys.argv[3]) and process.poll() is None:
            time.sleep(0.05)
        cluster.remove_node(second, allow_graceful=False)
        killed_at = len(list(dataset.glob("answers/*/*.parquet")))
        return {"exit": process.wait(timeout=1200), "answer_files_at_kill": killed_at}
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex()] != ["lo"] and Path("/proc/net/route").read_text().count(
        "\n"
    ) > 1:
        sys.exit("Ray must not start where there is a route out.")
    Path(sys.argv[1]).write_text(json.dumps(on_two_nodes(Path(sys.argv[2]), sys.argv[4:])))
