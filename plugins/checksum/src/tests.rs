use std::fs;
use std::path::Path;

use sandmill_sdk::testing::{Outcome, TestTask};
use sandmill_sdk::{Bytes, Value};
use tempfile::TempDir;

use super::*;

const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

fn folder_of(names: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in names {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, "abc").unwrap();
    }
    folder
}

fn run_children(task: &mut TestTask) {
    for child in task.record().children.clone() {
        task.child_completed(TestTask::new(Bytes(child.payload)).run(checksum_file).result::<Bytes>());
    }
}

fn run_to_the_end(task: &mut TestTask) -> Outcome {
    loop {
        match task.run(checksum_folder) {
            Outcome::NextStage(_) => run_children(task),
            outcome => return outcome,
        }
    }
}

fn manifest_of(path: &Path) -> String {
    run_to_the_end(&mut TestTask::new(json!({ "path": path }))).result::<Text>().0
}

#[test]
fn names_are_relative_sorted_and_escaped() {
    let folder = folder_of(&["z", "a/b", "new\nline", "back\\slash", "-"]);
    std::os::unix::fs::symlink("z", folder.path().join("link")).unwrap();
    let expected = format!("{ABC}  ./-\n{ABC}  a/b\n\\{ABC}  back\\\\slash\n\\{ABC}  new\\nline\n{ABC}  z\n");
    assert_eq!(manifest_of(folder.path()), expected);
}

#[test]
fn the_path_may_be_one_file_or_an_empty_folder() {
    assert_eq!(manifest_of(&folder_of(&["a"]).path().join("a")), format!("{ABC}  a\n"));
    assert_eq!(manifest_of(folder_of(&[]).path()), "");
}

#[test]
fn a_walk_goes_on_from_any_name() {
    let names = ["a/b/c", "a/b.txt", "a/c", "a b/x", "a.txt", "b"];
    let temporary = folder_of(&names);
    let folder = Folder { path: temporary.path().into(), output: None };
    for (index, name) in names.into_iter().enumerate() {
        let rest: Vec<_> = walk::files(&folder, Some(name.into())).map(|file| file.unwrap().name).collect();
        assert_eq!(rest, names[index + 1..]);
    }
}

#[test]
fn the_output_leaves_itself_out_and_survives_a_repeated_last_attempt() {
    let folder = folder_of(&["a", "SUMS"]);
    let output = folder.path().join("SUMS");
    let mut task = TestTask::new(json!({ "path": folder.path(), "output": output }));
    for _ in 0..2 {
        assert_eq!(run_to_the_end(&mut task).result::<Value>(), json!({ "files": 1, "output": output }));
        assert_eq!(fs::read_to_string(&output).unwrap(), format!("{ABC}  a\n"));
    }
}

#[test]
fn a_manifest_too_large_for_a_result_is_refused_before_any_hashing() {
    let folder = folder_of(&["a", "b"]);
    let outcome = TestTask::new(json!({ "path": folder.path() })).setting("result_bytes", "100").run(checksum_folder);
    assert!(outcome.failure().contains("add \"output\""));
}

#[test]
fn a_failed_child_fails_the_manifest() {
    let folder = folder_of(&["a"]);
    let mut task = TestTask::new(json!({ "path": folder.path() }));
    task.run(checksum_folder);
    assert!(task.child_failed("unreadable").run(checksum_folder).failure().contains("unreadable"));
}

#[test]
fn cancelling_removes_the_draft() {
    let folder = folder_of(&["a"]);
    let mut task = TestTask::new(json!({ "path": folder.path(), "output": folder.path().join("SUMS") }));
    task.run(checksum_folder);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    discard_draft(task.context(), "main").unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}
