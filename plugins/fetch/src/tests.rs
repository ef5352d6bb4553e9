use std::fs;

use sandmill_sdk::http::{Request, Response};
use sandmill_sdk::testing::{Outcome, TestTask};
use sandmill_sdk::{Value, json};
use tempfile::TempDir;

use super::*;

const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

struct Scene {
    folder: TempDir,
    task: TestTask,
}

impl Scene {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let task = TestTask::new(json!({
            "url": "https://files.test/a/b",
            "path": folder.path().join("file"),
            "sha256": ABC,
            "headers": { "authorization": "secret" },
        }));
        Self { folder, task }
    }

    /// After an attempt that got the first of three bytes.
    fn interrupted(first: &'static str, tag: &'static str) -> Self {
        let mut scene = Self::new();
        let outcome = scene.run(move |_| reply(200, &[("content-length", "3"), ("etag", tag)], first));
        assert_eq!(outcome, Outcome::Retryable("the download ended after 1 of 3 bytes".into(), None));
        scene
    }

    fn run(&mut self, server: impl Fn(Request<Body>) -> Result<Response<Body>> + 'static) -> Outcome {
        self.task.http(server).run(fetch)
    }

    fn completes(&mut self, resumed_from: u64, server: impl Fn(Request<Body>) -> Result<Response<Body>> + 'static) {
        let result = self.run(server).result::<Value>();
        assert_eq!((&result["resumed_from"], &result["bytes"]), (&json!(resumed_from), &json!(3)));
        assert_eq!((fs::read(self.folder.path().join("file")).unwrap(), self.files()), (b"abc".into(), 1));
    }

    fn files(&self) -> usize {
        fs::read_dir(&self.folder).unwrap().count()
    }
}

fn reply(status: u16, headers: &[(&str, &str)], body: &str) -> Result<Response<Body>> {
    let start = Response::builder().status(status);
    Ok(headers.iter().fold(start, |response, &(name, value)| response.header(name, value)).body(body.into())?)
}

#[test]
fn it_resumes_from_the_checkpoint() {
    Scene::interrupted("a", "\"1\"").completes(1, |request| {
        assert_eq!([&request.headers()["range"], &request.headers()["if-range"]], ["bytes=1-", "\"1\""]);
        reply(206, &[("content-range", "bytes 1-2/3")], "bc")
    });
}

#[test]
fn it_starts_again_when_the_rest_cannot_be_trusted() {
    let answers =
        [(200, "", "\"2\""), (416, "bytes */1", "\"1\""), (206, "bytes 2-2/3", "\"1\""), (206, "bytes 1-2/3", "\"2\"")];
    for (status, range, tag) in answers {
        Scene::interrupted("x", "\"1\"").completes(0, move |request| match request.headers().get("range") {
            Some(_) => reply(status, &[("content-range", range), ("etag", tag)], "abc"),
            None => reply(200, &[], "abc"),
        });
    }
}

#[test]
fn it_asks_for_no_range_with_a_weak_tag_or_a_lost_draft() {
    let lost = Scene::interrupted("a", "\"1\"");
    discard_draft(lost.task.context(), "main").unwrap();
    assert_eq!(lost.files(), 0);
    for mut scene in [lost, Scene::interrupted("x", "W/\"1\"")] {
        scene.completes(0, |request| {
            assert!(!request.headers().contains_key("range"));
            reply(200, &[], "abc")
        });
    }
}

#[test]
fn headers_follow_a_redirect_only_within_the_origin() {
    Scene::new().completes(0, |request| match (&*request.uri().to_string(), request.headers().get("authorization")) {
        ("https://files.test/a/b", Some(_)) => reply(302, &[("location", "../c#part")], ""),
        ("https://files.test/c", Some(_)) => reply(307, &[("location", "https://mirror.test/d")], ""),
        ("https://mirror.test/d", None) => reply(200, &[], "abc"),
        unexpected => panic!("{unexpected:?}"),
    });
}

#[test]
fn a_busy_server_sets_the_delay() {
    let outcome = Scene::new().run(|_| reply(429, &[("retry-after", "7")], ""));
    assert!(matches!(outcome, Outcome::Retryable(_, Some(delay)) if delay.as_secs() == 7));
}

#[test]
fn a_permanent_failure_leaves_nothing_behind() {
    for (status, expected) in [(404, "404 Not Found"), (302, "more than 10 times"), (200, "has the SHA-256")] {
        let mut scene = Scene::interrupted("a", "\"1\"");
        assert!(scene.run(move |_| reply(status, &[("location", "/loop")], "wrong")).failure().contains(expected));
        assert_eq!(scene.files(), 0);
    }
}

#[test]
fn tasks_with_one_id_and_one_path_share_no_draft() {
    let mut first = Scene::interrupted("a", "\"1\"");
    let mut twin =
        TestTask::new(json!({ "url": "https://files.test/other", "path": first.folder.path().join("file") }));
    twin.http(|_| reply(200, &[("content-length", "3")], "xy")).run(fetch);
    first.run(|_| reply(206, &[("content-range", "bytes 1-2/3")], "bc")).result::<Value>();
    assert_eq!((fs::read(first.folder.path().join("file")).unwrap(), first.files()), (b"abc".into(), 2));
}
