//! Compiles in a child process, so that a file which is costly to compile cannot take the server down.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};

use crate::config::CompileBudget;
use crate::model::*;
use crate::sandbox::{Kind, Layout};

/// `program compile KIND LAYOUT` reads WebAssembly and writes native code.
pub fn compile_in_child(
    program: &Path,
    wasm: &[u8],
    kind: Kind,
    layout: Layout,
    budget: CompileBudget,
) -> Result<Vec<u8>> {
    let broken =
        |error: std::io::Error| Error::unavailable(format!("cannot run the compiler; it will be tried again: {error}"));
    let mut command = Command::new(program);
    command.args(["compile", kind.name(), if layout == Layout::Roomy { "roomy" } else { "compact" }]);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(broken)?;
    let (stdin, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());
    std::thread::scope(|threads| {
        threads.spawn(|| stdin.map(|mut stdin| stdin.write_all(wasm)));
        let (code, complaint) = (threads.spawn(|| read_all(stdout)), threads.spawn(|| read_all(stderr)));
        let overrun = supervise(&mut child, budget);
        if overrun.is_some() {
            child.kill().map_err(broken)?;
        }
        let status = child.wait().map_err(broken)?;
        let (code, complaint) = (code.join().unwrap_or_default(), complaint.join().unwrap_or_default());
        match (overrun, String::from_utf8_lossy(&complaint).trim().trim_start_matches("error: ")) {
            (Some(overrun), _) => Err(Error::invalid(overrun)),
            _ if status.success() => Ok(code),
            (_, complaint) if status.code() == Some(1) => Err(Error::invalid(names::clip(complaint, 1000))),
            _ => Err(Error::invalid(format!("the compiler crashed on it ({status}); rebuild it"))),
        }
    })
}

fn read_all(pipe: Option<impl Read>) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(mut pipe) = pipe {
        pipe.read_to_end(&mut bytes).ok();
    }
    bytes
}

/// Waits for the child to end, or to pass its budget.
fn supervise(child: &mut Child, budget: CompileBudget) -> Option<String> {
    let (started, pid, mut system) = (Instant::now(), Pid::from_u32(child.id()), System::new().ok());
    while matches!(child.try_wait(), Ok(None)) {
        let memory = system.as_mut().and_then(|system| {
            system.refresh_processes_specifics(
                ProcessesToUpdate::Some(&[pid]),
                true,
                ProcessRefreshKind::nothing().with_memory(),
            );
            Some(system.process(pid)?.memory())
        });
        if memory.is_some_and(|memory| memory > budget.memory.0) {
            return Some(format!("compiling it needs more memory than {}; raise compile.memory", budget.memory));
        }
        if started.elapsed() > budget.timeout.0 {
            return Some(format!("compiling it takes longer than {}; raise compile.timeout", budget.timeout));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}
