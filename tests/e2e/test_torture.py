"""Real servers under mixed load meet one fault after another. `--long` makes it some hundreds."""

import random

from harness import Cluster, revised, wait_until
from harness.faults import frozen, full_disk, outage
from harness.ledger import Ledger


def kill(ledger, node):
    node.crash_and_restart()


def swap_plugin(ledger, node):
    node.drop("echo", revised("echo", random.randrange(3)))


def break_plugin(ledger, node):
    node.drop("echo", b"\0asm and then nonsense")


def fill_disk(ledger, node):
    with full_disk(node):
        ledger.wait_for_a_refusal()


def fill_disk_and_kill(ledger, node):
    with full_disk(node):
        ledger.wait_for_a_refusal()
        node.process.kill()
    node.crash_and_restart()


def freeze_past_the_lease(ledger, node):
    witness = next(other for other in ledger.nodes if other is not node)

    def is_written_off():
        nodes = witness.request("GET", "/v1/nodes").json().get("nodes")
        return nodes and node.folder.name not in [entry["name"] for entry in nodes]

    with frozen(node):
        wait_until(is_written_off, "the frozen node's lease to run out")


def torture(nodes, faults, rounds):
    with Ledger(nodes) as ledger:
        for _ in range(rounds):
            for fault in random.sample(faults, len(faults)):
                ledger.wait_for_more(random.randint(10, 50))
                fault(ledger, random.choice(nodes))
        ledger.wait_for_more(20)
    ledger.audit()


def test_nothing_is_lost_on_sqlite(serve_probe, size):
    node = serve_probe("echo", config=Ledger.CONFIG)
    torture([node], [kill, kill, swap_plugin, break_plugin, fill_disk, fill_disk_and_kill], rounds=size(2, 100))


def test_nothing_is_lost_on_postgresql(serve_probe, size):
    with Cluster() as cluster:

        def crash_database(ledger, _):
            with outage(cluster):
                ledger.wait_for_a_refusal()

        database = cluster.create_database()
        nodes = [serve_probe("echo", database=database, config=Ledger.CONFIG) for _ in range(3)]
        faults = [kill, kill, kill, swap_plugin, break_plugin, crash_database, freeze_past_the_lease]
        torture(nodes, faults, rounds=size(1, 50))
