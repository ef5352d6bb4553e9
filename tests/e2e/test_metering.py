"""The host counts a guest's IO itself, to the byte, and holds it to its limits."""

import os

import pytest
from harness import tiny
from harness.probe import KIB, MIB, seconds

ODD = 3 * MIB + 17


def io(**axes):
    return {"disk_read": 0, "disk_write": 0, "net_rx": 0, "net_tx": 0, **axes}


def test_each_way_of_reading_and_writing_a_file_is_counted(serve_probe, data):
    (data / "in").write_bytes(os.urandom(ODD))
    server = serve_probe()
    both = io(disk_read=ODD, disk_write=ODD)
    uses = [
        ("read", {"path": "/data/in"}, io(disk_read=ODD)),
        ("pread", {"path": "/data/in", "offset": ODD - 10, "bytes": 1000}, io(disk_read=10)),
        ("write", {"path": "/data/out", "bytes": ODD}, io(disk_write=ODD)),
        ("write", {"path": "/data/out", "bytes": 7, "append": True}, io(disk_write=7)),
        ("pwrite", {"path": "/data/out", "offset": 5, "bytes": 1001}, io(disk_write=1001)),
        ("copy", {"from": "/data/in", "to": "/data/copy"}, both),
        ("copy", {"from": "/data/in", "to": "/data/spliced", "splice": True}, both),
        ("spam_log", {"bytes": 1000}, io()),
    ]
    for executor, payload, expected in uses:
        task = server.wait(server.submit(f"probe:{executor}", payload=payload), "completed")
        assert task["actual_io"] == task["attempts"][0]["io"] == expected, payload
    assert (data / "spliced").read_bytes() == (data / "copy").read_bytes() == (data / "in").read_bytes()


@pytest.mark.parametrize("command", ["command", "command-p1"])
def test_a_wasi_command_is_counted_and_limited_alike(serve_probe, data, command):
    (data / "in").write_bytes(bytes(ODD))
    (data / "larger").write_bytes(bytes(ODD + 1))
    server = serve_probe(command, grants={"max_write": ODD})
    task = server.wait(server.submit(command, args=["copy", "/data/in", "/data/out"]), "completed")
    assert task["actual_io"] == io(disk_read=ODD, disk_write=ODD)
    assert server.run(command, payload_text="stdin and stdout are no files")["actual_io"] == io()
    assert "max_write" in server.failure(command, args=["copy", "/data/larger", "/data/out"])


@pytest.mark.parametrize("encrypted", [False, True])
def test_http_bodies_are_counted(serve_probe, mock, authority, encrypted):
    web = mock({"/": bytes(ODD)}, tls=authority if encrypted else None)
    server = serve_probe(grants={"http": [web.url], "ca_certs": [authority.certificate]})
    task = server.run("probe:http", payload={"url": web.url, "method": "POST", "body_bytes": 100_001})
    assert task["actual_io"] == io(net_rx=ODD, net_tx=100_001)


@pytest.mark.both_stores
def test_what_a_guest_reports_is_kept_apart_from_what_is_measured(serve_probe):
    claimed = io(disk_read=1, net_tx=5_000_000_000)
    task = serve_probe().run("probe:progress", payload={"io": claimed})
    assert (task["reported_io"], task["actual_io"]) == (claimed, io())


def test_max_write_bounds_every_way_of_growing_a_file(serve_probe, data):
    (data / "in").write_bytes(bytes(MIB))
    server = serve_probe(grants={"max_write": "100KiB"})
    for _ in range(2):
        server.output("probe:write", payload={"path": "/data/out", "bytes": 100 * KIB})
    ways = [
        ("write", {"path": "/data/out", "bytes": 100 * KIB + 1}),
        ("write", {"path": "/data/out", "bytes": MIB, "append": True}),
        ("pwrite", {"path": "/data/out", "bytes": MIB}),
        ("copy", {"from": "/data/in", "to": "/data/out", "splice": True}),
    ]
    for executor, payload in ways:
        (data / "out").write_bytes(b"")
        assert "max_write" in server.failure(f"probe:{executor}", payload=payload)
        assert (data / "out").stat().st_size <= 100 * KIB


def test_io_rate_slows_files_and_http(serve_probe, mock, data):
    (data / "in").write_bytes(bytes(2 * MIB))
    web = mock({"/": bytes(2 * MIB)})
    server = serve_probe(grants={"io_rate": "1MiB/s", "http": [web.url]})
    uses = {"read": {"path": "/data/in"}, "write": {"path": "/data/out", "bytes": 2 * MIB}, "http": {"url": web.url}}
    for task_id in server.submit_batch({"type": f"probe:{name}", "payload": how} for name, how in uses.items()):
        task = server.wait(task_id, "completed")
        assert seconds(task["finished_at"]) - seconds(task["started_at"]) > 0.9, task["type"]


@pytest.mark.parametrize("empty_buffers", [3, 1 << 20])
def test_empty_buffers_do_not_hide_a_write_from_max_write(serve_probe, data, empty_buffers):
    imports = """
        (import "wasi_snapshot_preview1" "path_open"
            (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (data (i32.const 0) "out")"""
    code = f"""
        (drop (memory.grow (i32.const 200)))
        (drop (call $open (i32.const 3) (i32.const 0) (i32.const 0) (i32.const 3) (i32.const 1)
            (i64.const 64) (i64.const 0) (i32.const 0) (i32.const 8)))
        (i32.store (i32.const {1024 + 8 * empty_buffers + 4}) (i32.const 100000))
        (drop (call $write (i32.load (i32.const 8)) (i32.const 1024) (i32.const {empty_buffers + 1}) (i32.const 16)))"""
    grants = {"dirs": [{"host": data, "guest": "/data", "access": "write"}], "max_write": "1KiB"}
    server = serve_probe(plugins={"writer": tiny.command(code, imports)}, config={"plugins": {"writer": grants}})
    server.run("writer")
    assert (data / "out").read_bytes() == b""
