import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from .waiting import wait_until


class Load:
    def __init__(self):
        self.completed = 0
        self.digests = set()
        self.client = None

    def wait_for_more(self, tasks):
        target = self.completed + tasks
        wait_until(lambda: self.completed >= target or self.client.done(), f"{tasks} more tasks to complete")


@contextlib.contextmanager
def steady_load(server, task_type):
    """Runs one task after another for the length of a `with` block. Each must complete at its first attempt."""
    load, done = Load(), threading.Event()

    def keep_running():
        while not done.wait(0.002):
            task = server.wait(server.submit(task_type, on_duplicate="allow", max_attempts=1), "completed")
            [attempt] = task["attempts"]
            load.digests.add(attempt["digest"])
            load.completed += 1

    with ThreadPoolExecutor(1) as pool:
        load.client = pool.submit(keep_running)
        try:
            yield load
        finally:
            done.set()
        load.client.result()
