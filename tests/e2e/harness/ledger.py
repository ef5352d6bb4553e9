"""Clients that keep up a mixed load, and write down every promise that they are given."""

import http.client
import itertools
import json
import random
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

from .client import ApiError
from .probe import NOOP, outcomes
from .waiting import DEADLINE, wait_until

CLIENTS = 3
SCHEDULE = "heartbeat"
ANY = object()


@dataclass
class Order:
    """A submission, and how its task must end."""

    submission: dict
    state: str = "completed"
    result: object = ANY
    children: int = 0


def echo(number):
    text = f"{number} " * random.choice([1, 1000])
    return [Order({"type": "echo", "payload": text}, result=text)]


def family(_):
    count = random.randint(1, 8)
    fan = {"type": "probe:fan", "payload": {"count": count}}
    return [Order(fan, result={"completed": count, "failed": 0}, children=count)]


def doomed_family(_):
    children = [{**NOOP, "delay": "1h"}, {"type": ":fail"}]
    parent = {"type": "probe:spawn", "payload": {"children": children}, "ref": "parent"}
    return [Order(parent, "failed", children=2), Order({**NOOP, "depends_on": ["parent"]}, "cancelled")]


def chain(_):
    link = {"type": "probe:sleep", "payload": {"ms": 5}}
    return [Order({**link, "ref": str(n), "depends_on": [str(n - 1)] if n else []}) for n in range(4)]


def stages(_):
    return [Order({"type": "probe:stages", "payload": {"count": 3, "flaky_stage": 1}}, result=[0, 1, 2])]


def keyed(_):
    key = f"key {random.randrange(3)}"
    return [Order({"type": "probe:sleep", "payload": {"ms": 50}, "key": key, "on_duplicate": "skip"})]


def expiring(_):
    return [Order({**NOOP, "delay": "1h", "ttl": "100ms"}, "expired")]


class Ledger:
    """The load runs for the length of a `with` block, on nodes that serve echo and probe under `CONFIG`."""

    CONFIG: ClassVar[dict] = {
        "lease": "2s",
        "max_pending": 2000,
        "limits": {"interruptions": 1000},
        "schedules": {SCHEDULE: {"every": "200ms", "overlap": True, "task": NOOP}},
    }

    def __init__(self, nodes):
        self.nodes = nodes
        # Batches by number. A batch that got no answer may have been stored, but only as a whole.
        self.sent = {}
        self.receipts = {}
        self.refusals = 0
        self._numbers = itertools.count()
        self._done = threading.Event()

    def __enter__(self):
        self._pool = ThreadPoolExecutor(CLIENTS)
        self._clients = [self._pool.submit(self._keep_submitting) for _ in range(CLIENTS)]
        return self

    def __exit__(self, *_):
        self._done.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()

    def _keep_submitting(self):
        while not self._done.wait(0.02):
            number = next(self._numbers)
            workload = random.choice([echo, echo, family, doomed_family, chain, stages, keyed, expiring])
            orders = self.sent[number] = workload(number)
            batch = [{**order.submission, "tags": {"batch": str(number)}} for order in orders]
            try:
                self.receipts[number] = random.choice(self.nodes).post("/v1/tasks/batch", {"tasks": batch})["tasks"]
            except ApiError as error:
                assert error.status in (429, 503), error
                self.refusals += 1
            except (OSError, http.client.HTTPException):
                self.refusals += 1

    def wait_for_more(self, batches):
        target = len(self.receipts) + batches
        wait_until(lambda: len(self.receipts) >= target, f"{batches} more acknowledgements")

    def wait_for_a_refusal(self):
        before = self.refusals
        wait_until(lambda: self.refusals > before, "a submission to be refused")

    def audit(self):
        server = self.nodes[0]
        wait_until(lambda: server.request("POST", f"/v1/schedules/{SCHEDULE}/pause").status == 200)
        counts = server.wait_until_idle(2 * DEADLINE)
        tasks = {task["id"]: task for task in server.tasks()}
        assert counts == {state: sum(task["state"] == state for task in tasks.values()) for state in counts}

        batches, children, keys = defaultdict(list), defaultdict(list), defaultdict(list)
        for task in tasks.values():
            if task["parent"]:
                children[task["parent"]].append(task)
            elif "batch" in task["tags"]:
                batches[int(task["tags"]["batch"])].append(task)
            if task["key"]:
                keys[task["key"]].append(task)

        for number, receipts in self.receipts.items():
            assert all(receipt["id"] in tasks for receipt in receipts), f"batch {number} was lost: {receipts}"
            created = [receipt["id"] for receipt in receipts if receipt["outcome"] == "created"]
            assert [task["id"] for task in batches.get(number, [])] == created
        for number, stored in batches.items():
            for order, task in zip(self.sent[number], stored, strict=True):
                check_order(server, order, task, children[task["id"]], tasks)
        for holders in keys.values():
            assert all(a["finished_at"] <= b["started_at"] for a, b in itertools.pairwise(holders)), holders
        scheduled = [task["state"] for task in tasks.values() if "sandmill.schedule" in task["tags"]]
        assert scheduled == ["completed"] * server.get(f"/v1/schedules/{SCHEDULE}")["runs"]


def check_order(server, order, task, children, tasks):
    assert (task["state"], len(children)) == (order.state, order.children), task
    if order.state != "completed":
        return
    assert outcomes(server.task(task["id"])).count("completed") == 1, task
    assert order.result is ANY or json.loads(server.result(task["id"])) == order.result, task
    for earlier in children + [tasks[dependency] for dependency in task["depends_on"]]:
        assert earlier["state"] == "completed"
        assert earlier["finished_at"] <= task["started_at"], (earlier, task)
