//! The `sandmill` command.

// Tasks are allocated on one thread and freed on another, which the system's allocator does slowly.
// The crate's `override` feature gives SQLite this allocator too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    sandmill::run_command_line()
}
