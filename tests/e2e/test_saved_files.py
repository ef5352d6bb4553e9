"""Config, batch and payload files give the same result however an editor has saved them."""

import codecs

import pytest
from harness import sandmill, wait_until

WAYS_TO_SAVE = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 from PowerShell": lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \t\n\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}
BATCH = '{"type": "echo", "payload": "żółw", "ref": "a"}\n{"type": "echo", "payload": [2], "depends_on": ["a"]}\n'


@pytest.fixture(params=WAYS_TO_SAVE)
def save(request):
    return WAYS_TO_SAVE[request.param]


def test_a_config_a_batch_and_a_json_payload_are_read_the_same(serve, save):
    server = serve("echo")
    server.stop()
    server.config_file.write_bytes(save('concurrency = 3\n[groups."żółw"] # slow\nrate = "5/s"\n'))
    server.start()
    limits = server.get("/v1/limits")
    assert (limits["concurrency"], limits["groups"]) == (3, {"żółw": {"rate": "5/s"}})

    (server.folder / "batch.jsonl").write_bytes(save(BATCH))
    ids = server.cli("submit", "--batch", "batch.jsonl").stdout.split()
    assert [server.result(task_id).decode() for task_id in ids] == ['"żółw"', "[2]"]

    (server.folder / "payload.json").write_bytes(save('{\n  "name": "żółw"\n}\n'))
    assert server.cli("submit", "echo", "--payload-json", "payload.json", "--wait").json() == {"name": "żółw"}


def test_a_bad_line_of_a_batch_is_named_and_nothing_is_submitted(serve):
    server = serve("echo")
    faults = [
        (b'{"type": "echo",}', "JSON"),
        (b'{"type": "echo", "paylod": 1}', "`payload`"),
        (b'{"type": "ecco"}', "echo"),
        (b'{"type": "echo", "label": "caf\xe9"}', "UTF-8"),
    ]
    for line, words in faults:
        (server.folder / "batch.jsonl").write_bytes(b'{"type": "echo"}\r\n\r\n' + line)
        message = server.cli("submit", "--batch", "batch.jsonl", status=1).stderr
        assert all(part in message for part in ("batch.jsonl", "line 3", words)), message
    assert server.count() == 0


def test_a_bad_line_of_the_config_is_named_and_stops_the_start(tmp_path):
    faults = [
        ("concurency = 2", "`concurrency`"),
        ("lease = 15", "units"),
        ("durability = “full”", "quote"),
        ('trusted_keys = ["ada"]', "did:key"),
    ]
    for line, words in faults:
        (tmp_path / "sandmill.toml").write_text(f"# Settings\n\n{line}\n")
        message = sandmill("serve", "--listen", "127.0.0.1:0", cwd=tmp_path, status=1).stderr
        assert all(part in message for part in ("sandmill.toml", "line 3", words)), message
    assert [path.name for path in tmp_path.iterdir()] == ["sandmill.toml"]


def test_a_bad_edit_is_reported_and_the_last_good_config_stays(serve):
    server = serve("echo", config={"concurrency": 3})
    server.configure({"concurrency": 5, "max_pendng": 1})
    server.wait_for_log("did you mean `max_pending`")
    assert server.get("/v1/limits")["concurrency"] == 3
    server.configure({"concurrency": 5})
    wait_until(lambda: server.get("/v1/limits")["concurrency"] == 5, "the mended config to apply")


def test_flags_win_over_the_config_whose_paths_start_at_its_own_folder(serve, tmp_path):
    (tmp_path / "etc" / "photos").mkdir(parents=True)
    (tmp_path / "etc" / "photos" / "cat").write_text("meow")
    grant = 'plugins.probe.dirs = [{ host = "photos", guest = "/photos" }]'
    (tmp_path / "etc" / "other.toml").write_text(f'concurrency = 3\nplugin_dir = "unused"\n{grant}\n')
    server = serve("probe", args=["--config", "../etc/other.toml", "--concurrency", "2", "--plugins", "plugins"])
    assert server.get("/v1/limits")["concurrency"] == 2
    assert server.answer("probe:read", payload={"path": "/photos/cat"})["text"] == "meow"
