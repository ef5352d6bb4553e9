"""With `trusted_keys`, only plugins that one of them has signed serve."""

import pytest
from harness import digest, sandmill, tiny


class Signer:
    def __init__(self, folder, algorithm="ed25519"):
        folder.mkdir()
        self.folder = folder
        self.identity = sandmill("keygen", "secret.key", "--algorithm", algorithm, cwd=folder).stdout.strip()

    def sign(self, name, wasm):
        file = self.folder / f"{name}.wasm"
        file.write_bytes(wasm)
        sandmill("plugin", "sign", file, "--key", self.folder / "secret.key")
        return file.read_bytes()


@pytest.fixture
def ada(tmp_path):
    return Signer(tmp_path / "ada")


@pytest.mark.parametrize(("algorithm", "prefix"), [("ed25519", "z6Mk"), ("p256", "zDn"), ("sm2", "zEP")])
def test_a_signature_of_each_kind_travels_in_the_one_file(serve, tmp_path, algorithm, prefix):
    signer = Signer(tmp_path / "signer", algorithm)
    assert signer.identity.startswith(f"did:key:{prefix}")
    server = serve(plugins={"job": signer.sign("job", tiny.plugin())}, config={"trusted_keys": [signer.identity]})
    assert (server.output("job"), server.plugin("job")["signer"]) == (b"ok", signer.identity)
    assert signer.identity in server.cli("plugin", "verify", "plugins/job.wasm").stdout


def test_a_tampered_renamed_unsigned_or_foreign_plugin_is_refused_while_the_last_good_one_serves(serve, ada, tmp_path):
    good, evil = ada.sign("job", tiny.plugin("honest")), tiny.plugin("forged")
    server = serve(plugins={"job": good}, config={"trusted_keys": [ada.identity]})
    compiled = server.compiler_work()
    forgeries = [
        (good.replace(b"honest", b"forged"), "does not match"),
        (evil, "not signed"),
        (ada.sign("other", evil), "does not match"),
        (Signer(tmp_path / "stranger").sign("job", evil), "not trusted"),
    ]
    for forgery, words in forgeries:
        server.drop("job", forgery)
        plugin = server.wait_for_plugin("job", lambda plugin, words=words: words in (plugin["error"] or ""))
        assert (plugin["digest"], server.output("job")) == (digest(good), b"honest")
        server.cli("plugin", "verify", "plugins/job.wasm", status=1)
    assert server.compiler_work() == compiled


def test_a_plugin_stops_serving_when_its_key_is_no_longer_trusted(serve, ada):
    server = serve(plugins={"job": ada.sign("job", tiny.plugin())}, config={"trusted_keys": [ada.identity]})
    server.configure({"trusted_keys": []})
    server.wait_for_plugin("job", lambda plugin: plugin["status"] == "failed")
    server.crash_and_restart()
    assert server.plugin("job")["status"] == "failed"
    server.configure({"trusted_keys": [ada.identity]})
    server.wait_for_plugin("job", lambda plugin: plugin["status"] == "ready")


def test_a_secret_key_is_private_and_never_overwritten(ada):
    key_file = ada.folder / "secret.key"
    key = key_file.read_bytes()
    assert key_file.stat().st_mode & 0o077 == 0
    assert "exists" in sandmill("keygen", key_file, status=1).stderr
    assert key_file.read_bytes() == key
