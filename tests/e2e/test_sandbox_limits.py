"""What a misbehaving guest can cost: its own task, and nothing more."""

import pytest
from harness import refusal, tiny, wait_until
from harness.load import steady_load
from harness.mocks import drip, stay_silent
from harness.probe import KIB, MIB, seconds

# Start-up code that loops only in a task with arguments, so that the module passes its trial at load time.
LOOPS_AT_START = """
    (import "wasi_snapshot_preview1" "args_sizes_get" (func $count_args (param i32 i32) (result i32)))
    (func $start
        (drop (call $count_args (i32.const 0) (i32.const 4)))
        (loop $again (br_if $again (i32.gt_u (i32.load (i32.const 0)) (i32.const 1)))))
    (start $start)"""


def four_memories(mib_each):
    grow = "(if (i32.lt_s (memory.grow {} (i32.const {})) (i32.const 0)) (then unreachable))"
    code = " ".join(grow.format(memory, mib_each * 16) for memory in range(4))
    return tiny.command(code, "(memory 0) (memory 0) (memory 0)")


def test_a_stuck_guest_ends_at_its_timeout_or_when_cancelled(serve_probe, mock):
    web = mock({"/silent": stay_silent, "/drip": drip})
    server = serve_probe(plugins={"starter": tiny.command(fields=LOOPS_AT_START)}, grants={"http": [web.url]})
    stuck = [
        {"type": "probe:sleep", "payload": {"ms": 3_600_000}},
        {"type": "probe:spin"},
        {"type": "probe:http", "payload": {"url": f"{web.url}/silent"}},
        {"type": "probe:http", "payload": {"url": f"{web.url}/drip"}},
        {"type": "starter", "args": ["loop"]},
    ]
    for task_id in server.submit_batch({**guest, "timeout": "1s", "max_attempts": 1} for guest in stuck):
        [attempt] = server.wait(task_id, "failed")["attempts"]
        assert "timeout" in attempt["error"]
        assert seconds(attempt["finished_at"]) - seconds(attempt["started_at"]) >= 0.99

    web.requests.clear()
    server.patch("/v1/limits", {"concurrency": len(stuck)})
    server.submit_batch({**guest, "timeout": "1h"} for guest in stuck)
    wait_until(lambda: server.count(state="running") == len(stuck) and len(web.requests) == 2, "all to be stuck")
    server.post("/v1/tasks/cancel", state="running")
    assert server.wait_until_idle()["cancelled"] == len(stuck)
    server.submit_batch([{"type": "probe:sleep", "payload": {"ms": 3_600_000}, "timeout": "1h"}] * len(stuck))
    wait_until(lambda: server.count(state="running") == len(stuck), "every slot to be free again")


def test_a_plugin_that_loops_while_it_loads_is_refused_and_keeps_no_other_from_serving(serve):
    server = serve()
    server.drop("endless", tiny.plugin(fields="(func $start (loop $again (br $again))) (start $start)"))
    server.install("sound", tiny.plugin())
    assert server.output("sound") == b"ok"
    assert server.wait_for_plugin("endless", lambda plugin: plugin["error"])["status"] == "failed"


def test_the_api_answers_and_other_tasks_run_among_eight_endless_loops(serve_probe):
    server = serve_probe("echo", config={"concurrency": 9})
    server.submit_batch([{"type": "probe:spin"}] * 8)
    wait_until(lambda: server.count(state="running") == 8, "eight loops")
    assert [server.output("echo", payload=n) for n in range(5)] == [b"0", b"1", b"2", b"3", b"4"]
    assert server.count(state="running") == 8


def test_the_memory_limit_covers_all_of_a_guests_memories(serve):
    plugins = {
        "fits": four_memories(15),
        "spread": four_memories(17),
        "born-large": tiny.command(fields="(memory 2000)"),
    }
    server = serve("probe", plugins=plugins, config={"sandbox": {"memory": "64MiB"}})
    assert server.run("fits")["attempts"][0]["peak_memory"] == 60 * MIB + 64 * KIB
    for error in (server.failure("spread"), server.failure("probe:hog"), server.plugin("born-large")["error"]):
        assert "memory" in error
        assert "64 MiB" in error
        assert "unreachable" not in error


def test_a_limit_can_be_raised_for_one_plugin_while_the_server_runs(serve_probe):
    server = serve_probe()
    assert "256 MiB" in server.failure("probe:hog", payload={"mib": 300})
    server.amend_config({"plugins": {"probe": {"memory": "512MiB"}}})
    wait_until(lambda: server.run("probe:hog", payload={"mib": 300}, max_attempts=1)["state"] == "completed")


def test_each_limit_names_its_setting(serve_probe):
    grow_table = "(if (i32.lt_s (table.grow (ref.null func) (i32.const 100000000)) (i32.const 0)) (then unreachable))"
    server = serve_probe(plugins={"tables": tiny.command(grow_table, "(table 1 funcref)")})
    excesses = [
        ("tables", {}, "table_elements"),
        ("probe:leak_handles", {}, "handles"),
        ("probe:big_random", {}, "host_call_size"),
        ("probe:big_result", {"bytes": MIB + 1}, "limits.result"),
        ("probe:big_state", {"bytes": MIB + 1}, "limits.state"),
        ("probe:big_state", {"bytes": MIB + 1, "next_stage": True}, "limits.state"),
        ("probe:spam_spawn", {"bytes": MIB}, "limits.payload"),
        ("probe:spam_spawn", {"bytes": MIB // 2}, "limits.batch_size"),
        ("probe:spam_spawn", {}, "limits.children"),
    ]
    for task_type, payload, setting in excesses:
        assert setting in server.failure(task_type, payload=payload)
    assert len(server.output("probe:big_result", payload={"bytes": MIB})) == MIB
    assert server.answer("probe:big_state", payload={"bytes": MIB}) == {"bytes": MIB}
    assert server.count() == len(excesses) + 2


def test_host_memory_stays_bounded_and_good_tasks_complete_among_misbehaving_guests(serve_probe):
    server = serve_probe("echo", config={"concurrency": 16}, grants={"memory": "32MiB"})
    misbehaviour = [
        ("leak_handles", {}),
        ("big_random", {}),
        ("hog", {}),
        ("spin", {}),
        ("spam_progress", {"bytes": MIB}),
        ("spam_log", {"bytes": 4000 * MIB}),
        ("spam_spawn", {"bytes": 100 * KIB, "persist": True}),
        ("spam_spawn", {"follow_ups": True, "persist": True}),
        ("big_result", {"bytes": 24 * MIB}),
        ("fail", {"how": "panic", "message": "x" * 500_000}),
    ]
    with steady_load(server, "echo") as load:
        options = {"timeout": "1500ms", "max_attempts": 2}
        ids = server.submit_batch({"type": f"probe:{name}", "payload": how, **options} for name, how in misbehaviour)
        assert all(len(server.wait(task_id, "failed")["error"]) < 64 * KIB for task_id in ids)
        load.wait_for_more(5)
    assert server.count(plugin="probe") == len(misbehaviour)
    assert server.memory("VmHWM") < 400 * MIB


def test_a_manifest_grants_nothing_and_raises_no_limit(serve):
    defaults = {"priority": "realtime", "timeout": "300d", "memory": "4GiB"}
    manifest = {"executors": {"main": {"defaults": defaults}}, "wants": {"dirs": ["/"], "env": ["HOME"]}}
    server = serve(plugins={"greedy": tiny.plugin(manifest=manifest)}, config={"sandbox": {"max_timeout": "10m"}})
    plugin, task = server.plugin("greedy"), server.run("greedy")
    assert (plugin["wants"]["dirs"], plugin["wants"]["env"]) == (["/"], ["HOME"])
    assert not any(plugin["granted"].values())
    assert (task["priority"], task["timeout"]) == (64, "10m")


def test_a_payload_that_fails_the_schema_is_refused_with_the_path_of_the_field(serve):
    sizes = {"type": "array", "items": {"type": "integer"}}
    schema = {"type": "object", "required": ["sizes"], "properties": {"sizes": sizes}}
    server = serve(plugins={"tiny": tiny.plugin(manifest={"executors": {"main": {"payload_schema": schema}}})})
    queued = server.submit("tiny", payload={"sizes": [1]}, delay="1h")
    faults = [
        ({"payload": {"sizes": [1, "big"]}}, "/sizes/1"),
        ({"payload": {}}, "sizes"),
        ({"payload_text": "{"}, "JSON"),
    ]
    for fields, words in faults:
        for error in (refusal(server.submit, "tiny", **fields), refusal(server.patch, f"/v1/tasks/{queued}", fields)):
            assert (error.status, error.code) == (422, "invalid_payload")
            assert words in error.message
    assert server.count() == 1


def test_a_schema_cannot_make_the_host_fetch_anything(serve, mock):
    web = mock({"/schema": b"{}"})
    manifest = {"executors": {"main": {"payload_schema": {"$ref": f"{web.url}/schema"}}}}
    assert "schema" in serve(plugins={"tiny": tiny.plugin(manifest=manifest)}).plugin("tiny")["error"]
    assert web.connections == 0


@pytest.mark.parametrize(("reuse", "expected"), [(False, [1, 1, 1, 1]), (True, [1, 2, 1, 1])])
def test_an_instance_is_kept_only_on_request_and_never_after_a_trap_or_a_timeout(serve, reuse, expected):
    server = serve("rust", config={"concurrency": 1, "plugins": {"rust": {"reuse": reuse}}})
    counts = [server.answer("rust:count"), server.answer("rust:count")]
    for task_type, fields in [("rust:crash", {}), ("rust:progress", {"payload": {"bytes": True}, "timeout": "300ms"})]:
        server.failure(task_type, **fields)
        counts.append(server.answer("rust:count"))
    assert counts == expected


def test_a_small_address_space_falls_back_to_allocation_on_demand_and_says_so_once(serve_probe):
    server = serve_probe("echo", prefix=["prlimit", f"--as={8 << 30}"])
    server.submit_batch([{"type": "echo"}, {"type": "probe:sleep", "payload": {"ms": 20}, "max_attempts": 1}] * 20)
    assert server.wait_until_idle()["completed"] == 40
    assert server.log().count("on-demand") == 1


def test_a_request_holds_only_so_much_text(serve_probe, mock):
    web = mock({"/": b"fine"})
    server = serve_probe(grants={"http": [web.url]})
    assert server.answer("probe:http", payload={"url": web.url})["text"] == "fine"
    for request in ({"method": "A" * 2000}, {"url": f"{web.url}/#{'a' * 70_000}"}, {"url": f"http://{'a' * 2000}/"}):
        assert "may not reach" not in server.failure("probe:http", payload={"url": web.url, **request})
    assert len(web.requests) == 1


def test_handles_that_one_task_leaks_do_not_fail_the_next(serve_probe):
    server = serve_probe(grants={"reuse": True})
    for _ in range(6):
        server.output("probe:leak_handles", payload={"count": 100}, max_attempts=1)


def test_the_deepest_payload_that_is_checked_fits_the_stack_of_a_caller_and_of_a_guest(serve_probe):
    tree = {"anyOf": [{"type": "null"}, {"oneOf": [{"type": "array", "items": {"$ref": "#"}}]}]}
    plugin = tiny.plugin(manifest={"executors": {"main": {"payload_schema": tree}}})
    server = serve_probe(plugins={"tree": plugin}, grants={"spawn": ["tree"]})
    good, bad = ("[" * 126 + core + "]" * 126 for core in ("null", "1"))
    server.output("tree", payload_text=good)
    assert refusal(server.submit, "tree", payload_text=bad).code == "invalid_payload"
    server.output("probe:spawn", payload={"children": [{"type": "tree", "payload_text": good}]})
    assert "does not fit" in server.failure(
        "probe:spawn", payload={"children": [{"type": "tree", "payload_text": bad}]}
    )
