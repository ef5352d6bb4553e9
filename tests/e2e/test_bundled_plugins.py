"""The plugins of docs/bundled-plugins.md in the real host, checked by sha256sum and OpenSSL."""

import hashlib
import json
import os
import random
import struct
import subprocess
import zlib

import pytest
from harness import ROOT, refusal, wait_until

MIB = 1 << 20
CONTENT = random.Random(0).randbytes(MIB + 1)
SM4_KEY = "0123456789abcdeffedcba9876543210"
SM2_ID = "distid:1234567812345678"


@pytest.fixture
def serve_plugin(serve, data):
    def start(name, access="write", config=None, **grants):
        granted = {"dirs": [{"host": data, "guest": "/data", "access": access}], **grants}
        defaults = {"backoff": {"curve": "constant", "initial": "10ms"}}
        return serve(name, config={"defaults": defaults, "plugins": {name: granted}, **(config or {})})

    return start


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def files_verified(manifest, folder):
    return run("sha256sum", "--check", "--strict", input=manifest, cwd=folder).count(b": OK\n")


def test_echo_returns_any_bytes(serve):
    server = serve("echo")
    assert server.output("echo") == b""
    assert server.output("echo", payload_base64="AP8K") == b"\x00\xff\n"
    assert server.output("echo", payload_text="x" * MIB) == b"x" * MIB


def test_checksum_copes_with_odd_names_and_skips_what_is_not_a_file(serve_plugin, data):
    names = ["-", " lead", "*star", "back\\slash", "new\nline", "return\r", "雪 ☃", "n" * 255, "a/b/.hidden"]
    for name in names:
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        (data / name).write_text(name)
    (data / "empty").touch()
    (data / "large").write_bytes(CONTENT)
    (data / "loop").symlink_to(".")
    os.mkfifo(data / "pipe")
    server = serve_plugin("checksum", access="read")
    parent = server.submit("checksum", payload={"path": "/data"})
    assert files_verified(server.result(parent), data) == len(names) + 2
    children = {child["label"]: child for child in server.tasks(parent=parent)}
    assert len(children) == len(names) + 2
    assert children["large"]["actual_io"]["disk_read"] == len(CONTENT)


def test_checksum_takes_more_files_than_one_stage_or_one_result_holds(serve_plugin, data):
    count = 10_050
    for number in range(count):
        (data / f"{number:060}").write_text(str(number))
    server = serve_plugin("checksum")
    assert 'add "output"' in server.failure("checksum", payload={"path": "/data"})
    task = server.submit("checksum", payload={"path": "/data", "output": "/data/SUMS"})
    server.wait_until_idle(timeout=200)
    assert json.loads(server.result(task)) == {"files": count, "output": "/data/SUMS"}
    assert files_verified((data / "SUMS").read_bytes(), data) == count


def test_checksum_keeps_within_a_lower_limit_on_children(serve_plugin, data):
    for number in range(10):
        (data / str(number)).write_text(str(number))
    server = serve_plugin("checksum", config={"limits": {"children": 3}})
    assert files_verified(server.output("checksum", payload={"path": "/data"}), data) == 10


def test_checksum_never_leaves_a_file_out_in_silence(serve_plugin, data):
    server = serve_plugin("checksum")
    assert "`dirs`" in server.failure("checksum", payload={"path": "/not-granted"})
    (data / os.fsdecode(b"latin-\xe9")).touch()
    assert "not UTF-8" in server.failure("checksum", payload={"path": "/data"})


def png(width, height, rows=None):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    pixels = (b"\0" + b"\xc8\x64\x32" * width) * (rows or height)
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(pixels)) + chunk(b"IEND", b"")


def test_a_thumbnail_goes_from_png_to_jpeg_and_back(serve_plugin, data):
    (data / "photo.png").write_bytes(png(1024, 512))
    server = serve_plugin("images")
    made = server.answer("images:thumbnail", payload={"input": "/data/photo.png", "output": "/data/small/photo.jpg"})
    jpeg = (data / "small/photo.jpg").read_bytes()
    assert made == {"output": "/data/small/photo.jpg", "width": 256, "height": 128, "bytes": len(jpeg)}
    assert jpeg.startswith(b"\xff\xd8\xff")

    server.output("images:thumbnail", payload={"input": made["output"], "output": "/data/dot.png", "size": 1})
    dot = (data / "dot.png").read_bytes()
    assert struct.unpack(">II", dot[16:24]) == (1, 1)
    assert list(zlib.decompress(dot[dot.index(b"IDAT") + 4 :])[1:]) == pytest.approx([200, 100, 50], abs=3)


def test_a_thumbnail_says_what_stops_it(serve_plugin, data):
    (data / "photo.png").write_bytes(png(8, 8))
    (data / "vast.png").write_bytes(png(50_000, 50_000, rows=1))
    server = serve_plugin("images", access="read")
    request = {"input": "/data/photo.png", "output": "/data/small.png"}
    assert "`access`" in server.failure("images:thumbnail", payload=request)
    assert "1 GiB" in server.failure("images:thumbnail", payload={**request, "input": "/data/vast.png"})
    assert "size" in refusal(server.submit, "images:thumbnail", payload={**request, "size": 0}).message


def first_part_then(interruption):
    """A route that sends 1,000 bytes of CONTENT and calls `interruption`, and serves a range properly."""

    def route(exchange):
        if exchange.headers["If-Range"] != '"v1"':
            exchange.reply(CONTENT[:1000], headers={"Content-Length": len(CONTENT), "ETag": '"v1"'})
            return interruption(exchange)
        start = int(exchange.headers["Range"].removeprefix("bytes=").removesuffix("-"))
        span = f"bytes {start}-{len(CONTENT) - 1}/{len(CONTENT)}"
        return exchange.reply(CONTENT[start:], 206, {"Content-Range": span})

    return route


def test_fetch_resumes_after_the_connection_breaks(serve_plugin, data, mock, authority):
    def once_it_has_arrived(_):
        wait_until(lambda: sum(path.stat().st_size for path in data.iterdir()) == 1000)

    origin = mock({"/file": first_part_then(once_it_has_arrived)}, tls=authority)
    server = serve_plugin("fetch", http=[origin.url], ca_certs=[authority.certificate])
    sha256 = hashlib.sha256(CONTENT).hexdigest()
    result = server.answer("fetch", payload={"url": f"{origin.url}/file", "path": "/data/file", "sha256": sha256})
    assert result == {"path": "/data/file", "bytes": len(CONTENT), "sha256": sha256, "resumed_from": 1000}
    assert (names_in(data), (data / "file").read_bytes()) == (["file"], CONTENT)


def test_a_cancelled_fetch_leaves_nothing_behind(serve_plugin, data, mock):
    origin = mock({"/file": first_part_then(lambda exchange: exchange.server.closing.wait())})
    server = serve_plugin("fetch", http=[origin.url])
    task = server.submit("fetch", payload={"url": f"{origin.url}/file", "path": "/data/file"})
    server.wait_for(task, lambda task: (task["progress"] or {}).get("bytes_done") == 1000)
    assert [name.rpartition("-")[0] for name in names_in(data)] == [f".sandmill-{task}"]
    server.act(task, "cancel")
    wait_until(lambda: not names_in(data), "the cancel hook to remove the draft")


def test_fetch_follows_a_redirect_only_to_a_granted_origin(serve_plugin, data, mock):
    other = mock({"/file": b"elsewhere"})
    origin = mock({"/file": b"here"})
    for path, location in {"/near": "file", "/far": f"{other.url}/file"}.items():
        origin.routes[path] = lambda exchange, to=location: exchange.reply(status=302, headers={"Location": to})
    server = serve_plugin("fetch", http=[origin.url])
    server.output("fetch", payload={"url": f"{origin.url}/near", "path": "/data/near"})
    assert other.url in server.failure("fetch", payload={"url": f"{origin.url}/far", "path": "/data/far"})
    assert (other.connections, names_in(data), (data / "near").read_bytes()) == (0, ["near"], b"here")


def test_sm3_agrees_with_openssl(serve_plugin, data):
    (data / "message").write_bytes(CONTENT)
    result = serve_plugin("shangmi").answer("shangmi:sm3", payload={"input": {"path": "/data/message"}})
    assert result == {"digest": run("openssl", "dgst", "-sm3", "-binary", input=CONTENT).hex()}


def test_sm4_gives_the_known_answers(serve_plugin):
    server = serve_plugin("shangmi")
    known = json.loads((ROOT / "plugins/shangmi/sm4-vectors.json").read_text())
    assert len(known["vectors"]) == 5
    for vector in known["vectors"]:
        request = {"mode": vector["mode"], "key": known["key"], "iv": vector["iv"]}
        sealed = server.answer("shangmi:sm4-encrypt", payload={**request, "input": {"text": vector["plaintext"]}})
        assert (sealed.pop("hex"), sealed.get("tag")) == (vector["ciphertext"], vector.get("tag"))
        request |= {**sealed, "input": {"hex": vector["ciphertext"]}}
        assert server.answer("shangmi:sm4-decrypt", payload=request) == {"hex": vector["plaintext"].encode().hex()}


def test_sm4_agrees_with_openssl(serve_plugin, data):
    server = serve_plugin("shangmi", settings={"backups": SM4_KEY})
    (data / "plain").write_bytes(CONTENT)
    for mode in ["cbc", "cfb", "ofb", "ctr"]:
        request = {"mode": mode, "key_setting": "backups", "input": {"path": "/data/plain"}, "output": "/data/sealed"}
        iv = server.answer("shangmi:sm4-encrypt", payload=request)["iv"]
        expected = run("openssl", "enc", f"-sm4-{mode}", "-K", SM4_KEY, "-iv", iv, input=CONTENT)
        assert (data / "sealed").read_bytes() == expected
        request |= {"iv": iv, "input": {"path": "/data/sealed"}, "output": f"/data/{mode}"}
        server.output("shangmi:sm4-decrypt", payload=request)
        assert (data / mode).read_bytes() == CONTENT


def test_sm2_and_openssl_accept_each_others_signatures(serve_plugin, data, tmp_path):
    key, signature = tmp_path / "key.pem", tmp_path / "signature"
    run("openssl", "genpkey", "-algorithm", "SM2", "-out", key)
    (data / "message").write_bytes(CONTENT)
    server = serve_plugin("shangmi", settings={"release": {"file": key}})
    message = {"input": {"path": "/data/message"}}
    sm2 = ["openssl", "pkeyutl", "-inkey", key, "-rawin", "-digest", "sm3", "-pkeyopt", SM2_ID, "-in", data / "message"]

    signed = server.answer("shangmi:sm2-sign", payload={**message, "key_setting": "release"})
    signature.write_bytes(bytes.fromhex(signed["signature"]))
    assert b"Verified Successfully" in run(*sm2, "-verify", "-sigfile", signature)

    claim = {
        "public_key": run("openssl", "pkey", "-in", key, "-pubout").decode(),
        "signature": run(*sm2, "-sign").hex(),
    }
    assert server.answer("shangmi:sm2-verify", payload={**claim, **message}) == {"valid": True}
    assert server.answer("shangmi:sm2-verify", payload={**claim, "input": {"text": "forged"}}) == {"valid": False}


@pytest.mark.parametrize("output", ["/data/a.png", "data/a.png", "/data/sub/../a.png", "/data/alias/a.png"])
@pytest.mark.parametrize(
    ("task_type", "payload"),
    [
        ("checksum", {"path": "/data/a.png"}),
        ("images:thumbnail", {"input": "/data/a.png"}),
        ("shangmi:sm4-encrypt", {"input": {"path": "/data/a.png"}, "mode": "ctr", "key": SM4_KEY}),
    ],
)
def test_an_output_never_replaces_the_input(serve_plugin, data, task_type, payload, output):
    (data / "sub").mkdir()
    (data / "alias").symlink_to(".")
    (data / "a.png").write_bytes(b"precious")
    server = serve_plugin(task_type.partition(":")[0])
    assert "must not be the input" in server.failure(task_type, payload={**payload, "output": output})
    assert (data / "a.png").read_bytes() == b"precious"


def test_markdown_never_replaces_its_input_under_any_name(serve, data):
    source = data / "a.md"
    source.write_text("# Precious")
    (data / "sub").mkdir()
    (data / "alias").symlink_to(".")
    (data / "soft").symlink_to("a.md")
    (data / "hard").hardlink_to(source)
    dirs = [{"host": data, "guest": name, "access": "write"} for name in ("/data", "/again")]
    server = serve("markdown", config={"plugins": {"markdown": {"dirs": dirs}}})
    for name in ["/data/a.md", "/data/sub/../a.md", "/data/alias/a.md", "/data/soft", "/data/hard", "/again/a.md"]:
        for payload in ({"input": "/data/a.md", "output": name}, {"input": name, "output": "/data/./a.md"}):
            assert "must not be the input" in server.failure("markdown:file", payload=payload)
            assert source.read_text() == "# Precious"

    (data / "copy").write_text("# Precious")
    for name in ["copy", "new"]:
        server.output("markdown:file", payload={"input": "/data/a.md", "output": f"/data/alias/{name}"})
        assert "<h1>Precious</h1>" in (data / name).read_text()
