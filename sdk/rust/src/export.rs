//! The `plugin!` macro, and the glue between the contract's exports and plain functions.

#![allow(missing_docs, reason = "all but the macro is public only for its expansion")]

use std::io::{self, Write};
use std::time::Duration;

use serde_json::Value;

use crate::error::Retry;
use crate::host::Backend;
use crate::host::bindings::cancellable::exports::sandmill::plugin::cancel_hook;
use crate::host::bindings::plugin::exports::sandmill::plugin::executor::{self, Outcome};
use crate::{Context, Error, Executor, Result, Step};

/// Exports a crate's executors and its manifest. Use it once, in a `cdylib`.
///
/// Only `executors` is required; the parts come in the order below. What is in braces after `manifest` and after a
/// function is the manifest's JSON, written as for [`json!`](crate::json). `version` and `description` default to
/// those in `Cargo.toml`.
///
/// ```
/// use sandmill_sdk::{Context, Result};
///
/// fn count(_: &Context) -> Result<usize> {
///     Ok(std::fs::read_dir("/data")?.count())
/// }
///
/// fn double(_: &Context, number: i32) -> Result<i64> {
///     Ok(i64::from(number) * 2)
/// }
///
/// /// Runs in a fresh instance after a task that had started is cancelled or superseded.
/// fn clean_up(context: &Context, executor: &str) -> Result<()> {
///     println!("task {} of {executor} was cancelled", context.id());
///     Ok(())
/// }
///
/// sandmill_sdk::plugin! {
///     manifest: { "wants": { "dirs": ["/data"] } },
///     executors: {
///         "main" => count,
///         "double" => double {
///             "description": "Doubles a number",
///             "defaults": { "timeout": "5s", "max_attempts": 1 },
///             "payload_schema": { "type": "integer" },
///         },
///     },
///     on_cancel: clean_up,
/// }
/// ```
#[macro_export]
macro_rules! plugin {
    (
        $(manifest: { $($manifest:tt)* },)?
        executors: { $($name:literal => $executor:path $({ $($entry:tt)* })?),+ $(,)? }
        $(, on_cancel: $on_cancel:path)? $(,)?
    ) => {
        #[doc(hidden)]
        pub struct __SandmillPlugin;

        // A name given twice would hide one of the functions.
        #[deny(unreachable_patterns)]
        impl $crate::__private::Plugin for __SandmillPlugin {
            fn manifest() -> $crate::Value {
                $crate::__private::manifest(
                    $crate::json!({ $($($manifest)*)? }),
                    [::core::option_env!("CARGO_PKG_VERSION"), ::core::option_env!("CARGO_PKG_DESCRIPTION")],
                    $crate::json!({ $($name: { $($($entry)*)? }),+ }),
                )
            }

            fn execute(name: &str, context: &$crate::Context) -> $crate::Result<$crate::Step<::std::vec::Vec<u8>>> {
                match name {
                    $($name => $crate::__private::run($executor, context),)+
                    _ => ::core::result::Result::Err($crate::__private::unknown_executor(name, &[$($name),+])),
                }
            }
        }

        #[cfg(target_family = "wasm")]
        $crate::__private::bindings::plugin::export_executor!(
            __SandmillPlugin with_types_in $crate::__private::bindings::plugin
        );

        $(
            impl $crate::__private::CancelHook for __SandmillPlugin {
                fn on_cancel(context: &$crate::Context, name: &str) -> $crate::Result<()> {
                    $on_cancel(context, name)
                }
            }

            #[cfg(target_family = "wasm")]
            $crate::__private::bindings::cancellable::export_cancel_hook!(
                __SandmillPlugin with_types_in $crate::__private::bindings::cancellable
            );
        )?
    };
}

pub trait Plugin {
    fn manifest() -> Value;
    fn execute(name: &str, context: &Context) -> Result<Step<Vec<u8>>>;
}

pub trait CancelHook {
    fn on_cancel(context: &Context, name: &str) -> Result<()>;
}

pub fn manifest(mut manifest: Value, [version, description]: [Option<&str>; 2], executors: Value) -> Value {
    for (key, from_cargo) in [("version", version), ("description", description)] {
        if let (None, Some(text)) = (manifest.get(key), from_cargo.filter(|text| !text.is_empty())) {
            manifest[key] = text.into();
        }
    }
    manifest["executors"] = executors;
    manifest
}

pub fn run<Shape>(executor: impl Executor<Shape>, context: &Context) -> Result<Step<Vec<u8>>> {
    executor.call(context)
}

pub fn unknown_executor(name: &str, known: &[&str]) -> Error {
    Error::permanent(format!("this plugin has no executor `{name}`; it has: {}", known.join(", ")))
}

impl<P: Plugin> executor::Guest for P {
    fn describe() -> String {
        P::manifest().to_string()
    }

    fn execute(name: String) -> Outcome {
        match with_context(|context| P::execute(&name, context)) {
            Ok(Step::Complete(result)) => Outcome::Completed(result),
            Ok(Step::NextStage(state)) => Outcome::NextStage(state),
            Ok(Step::Suspend(reason)) => Outcome::Suspend(reason),
            Ok(Step::Snooze(delay)) => Outcome::Snooze(milliseconds(delay)),
            Err(Error { message, retry }) => match retry {
                Retry::Never => Outcome::Failed(message),
                Retry::WithBackoff => Outcome::Retryable(executor::Retry { message, after_ms: None }),
                Retry::After(delay) => {
                    Outcome::Retryable(executor::Retry { message, after_ms: Some(milliseconds(delay)) })
                }
            },
        }
    }
}

impl<P: CancelHook> cancel_hook::Guest for P {
    fn on_cancel(name: String) {
        if let Err(error) = with_context(|context| <P as CancelHook>::on_cancel(context, &name)) {
            eprintln!("the cancel hook failed: {error}");
        }
    }
}

fn with_context<T>(call: impl FnOnce(&Context) -> T) -> T {
    // A panic traps, and the host puts the end of stderr in the task's error. The default hook would bury the
    // message under advice about backtraces, which a guest cannot have.
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    let output = call(&Context { host: Backend::default() });
    // An unfinished line would be lost, or land in the log of the instance's next task.
    let _ = io::stdout().flush();
    output
}

fn milliseconds(delay: Duration) -> u64 {
    u64::try_from(delay.as_nanos().div_ceil(1_000_000)).unwrap_or(u64::MAX)
}
