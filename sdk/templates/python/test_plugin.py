import unittest

from sandmill.testing import MemoryTask

from plugin import plugin


class Greeting(unittest.TestCase):
    def test_greets_by_name(self):
        outcome = MemoryTask({"name": "Ada"}).run(plugin)
        self.assertEqual(outcome.json(), {"greeting": "Hello, Ada!"})

    def test_an_empty_name_fails_for_good(self):
        outcome = MemoryTask({"name": ""}).run(plugin)
        self.assertEqual((outcome.kind, outcome.message), ("failed", "the name is empty"))
