use sandmill_sdk::testing::{Outcome, TestTask};
use sandmill_sdk::{Decode, Executor};

use super::*;
use crate::encryption::{decrypt, encrypt};
use crate::signatures::{sign, verify};

const KEY: &str = "0123456789abcdeffedcba9876543210";

fn run<Shape>(executor: impl Executor<Shape>, payload: &Value, changes: Value) -> Outcome {
    let mut payload = payload.clone();
    payload.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    TestTask::new(payload).setting("sm4", format!("{KEY}\n")).setting("sm2", KEY.repeat(2)).run(executor)
}

#[test]
fn sm3_gives_the_standards_example() {
    let result = TestTask::new(json!({ "input": { "text": "abc" } })).run(digest).result::<Value>();
    assert_eq!(result["digest"], "66c7f0f462eeedd9d1f2d46bdc10e4e24167c4875cf2f7a2297da02b8f4ba8e0");
}

#[test]
fn sm4_gives_the_known_answers_both_ways() {
    let known = Value::decode(include_bytes!("../sm4-vectors.json").into()).unwrap();
    let vectors = known["vectors"].as_array().unwrap();
    assert_eq!(vectors.len(), 5);
    for vector in vectors {
        let common = json!({ "mode": vector["mode"], "key": known["key"], "iv": vector["iv"] });
        let sealed = run(encrypt, &common, json!({ "input": { "text": vector["plaintext"] } })).result::<Value>();
        assert_eq!([&sealed["hex"], &sealed["tag"]], [&vector["ciphertext"], &vector["tag"]]);
        let opened = run(decrypt, &common, json!({ "input": { "hex": vector["ciphertext"] }, "tag": vector["tag"] }));
        assert_eq!(opened.result::<Value>()["hex"], hex::encode(vector["plaintext"].as_str().unwrap()));
    }
}

#[test]
fn an_authenticated_mode_notices_any_change() {
    for mode in ["gcm", "ccm"] {
        let request = json!({ "mode": mode, "key_setting": "sm4", "aad": "aa", "input": { "hex": "0102" } });
        let sealed = run(encrypt, &request, json!({})).result::<Value>();
        assert_ne!(run(encrypt, &request, json!({})).result::<Value>()["iv"], sealed["iv"]);
        let reply = json!({
            "mode": mode, "key": KEY, "aad": "aa", "input": { "hex": sealed["hex"] }, "iv": sealed["iv"], "tag": sealed["tag"],
        });
        assert_eq!(run(decrypt, &reply, json!({})).result::<Value>()["hex"], "0102");
        for change in [json!({ "aad": "ab" }), json!({ "tag": KEY }), json!({ "input": { "hex": "00" } })] {
            assert!(run(decrypt, &reply, change).failure().contains("cannot decrypt"));
        }
    }
}

#[test]
fn bad_parameters_are_named() {
    let request = json!({ "mode": "cbc", "key": KEY, "iv": KEY, "input": { "text": "" } });
    for (change, expected) in [
        (json!({ "key": "secret" }), "32 hex digits"),
        (json!({ "key_setting": "sm4" }), "either `key` or `key_setting`"),
        (json!({ "key": null, "key_setting": "absent" }), "no setting \"absent\""),
        (json!({ "iv": "00" }), "16 bytes, not 1"),
        (json!({ "aad": "00" }), "take `aad`"),
        (json!({ "tag": KEY }), "take a `tag`"),
        (json!({ "mode": "gcm", "iv": KEY[..24] }), "need a `tag`"),
        (json!({ "input": { "path": "/a" }, "output": "/a" }), "must not be the input"),
        (json!({ "input": { "hex": "00" } }), "cannot decrypt"),
    ] {
        let message = run(decrypt, &request, change).failure();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_signature_holds_for_one_message_and_one_id() {
    let message = json!({ "input": { "text": "abc" } });
    let mut claim = run(sign, &message, json!({ "key_setting": "sm2" })).result::<Value>();
    claim["input"] = message["input"].clone();
    let is_valid = |change| run(verify, &claim, change).result::<Value>()["valid"] == true;
    assert!(is_valid(json!({})));
    assert!(!is_valid(json!({ "input": { "text": "abd" } })));
    assert!(!is_valid(json!({ "id": "someone else" })));
    assert!(run(verify, &claim, json!({ "public_key": "04" })).failure().contains("`public_key`"));
    assert!(run(sign, &message, json!({ "key": KEY })).failure().contains("64 hex digits"));
}
