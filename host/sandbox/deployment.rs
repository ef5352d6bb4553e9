//! One version of a plugin under one set of grants: what runs attempts.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use wasmtime::component::TypedFunc;
use wasmtime::{PoolConcurrencyLimitError, Store};
use wasmtime_wasi::I32Exit;

use super::code::{Linked, PluginCode};
use super::contract::{self, GuestOutcome};
use super::guest::Guest;
use super::http::Tls;
use super::{Code, Grants, Runtime, failure};
use crate::attempt::{Context, Executor};
use crate::model::*;

type Execute = TypedFunc<(String,), (GuestOutcome,)>;

pub struct Deployment {
    runtime: Arc<Runtime>,
    code: Arc<Code>,
    pub grants: Arc<Grants>,
    wants: Capabilities,
    tls: Tls,
    /// Instances kept by `reuse`.
    idle: Mutex<Vec<(Store<Guest>, Execute, OwnedSemaphorePermit)>>,
}

impl Deployment {
    const DESCRIBE_TIMEOUT: Duration = Duration::from_secs(10);
    const WAIT_FOR_POOL: Duration = Duration::from_millis(250);

    pub fn new(runtime: Arc<Runtime>, code: Arc<Code>, grants: Arc<Grants>, wants: Capabilities) -> Self {
        Self { runtime, code, grants, wants, tls: Tls::default(), idle: Mutex::default() }
    }

    /// Proves that the code instantiates, and asks a component for its manifest. Nothing is granted meanwhile.
    pub async fn describe(runtime: Arc<Runtime>, code: Arc<Code>, grants: &Grants) -> Result<Option<String>> {
        let grants = Grants { plugin: grants.plugin.clone(), limits: grants.limits, ..Grants::default() };
        let trial = Self::new(runtime, code, grants.into(), Capabilities::default());
        let _ticking = trial.runtime.keep_ticking();
        let mut store = trial.fresh_store(&Context::detached())?;
        let described = tokio::time::timeout(Self::DESCRIBE_TIMEOUT, trial.try_out(&mut store)).await;
        let seconds = Self::DESCRIBE_TIMEOUT.as_secs();
        let described = described.map_err(|_| {
            Error::invalid(format!("it did not start and describe itself within {seconds} s; fix its start-up code"))
        })?;
        described.map_err(|trap| match trap.is::<PoolConcurrencyLimitError>() {
            true => Error::unavailable("the instance pool is full; it will be tried again"),
            false => {
                let error = failure::from_trap(&trap, &trial.grants, &store.data_mut().detach());
                Error::invalid(format!("it fails at start-up: {}", names::clip(&error.message, 2000)))
            }
        })
    }

    async fn try_out(&self, store: &mut Store<Guest>) -> wasmtime::Result<Option<String>> {
        match &self.code.0 {
            Linked::Command(command) => command.instantiate_async(store).await.map(|_| None),
            Linked::Module(module) => {
                module.instantiate_async(&mut *store).await?.get_typed_func::<(), ()>(store, "_start").map(|_| None)
            }
            Linked::Component(code) => {
                let instance = code.pre.instantiate_async(&mut *store).await?;
                let _: Execute = instance.get_typed_func(&mut *store, code.execute)?;
                code.on_cancel.map(|hook| instance.get_typed_func::<(&str,), ()>(&mut *store, hook)).transpose()?;
                let describe = instance.get_typed_func::<(), (String,)>(&mut *store, code.describe)?;
                Ok(Some(describe.call_async(store, ()).await?.0))
            }
        }
    }

    fn fresh_store(&self, context: &Context) -> Result<Store<Guest>> {
        let mut store = Guest::store(&self.runtime, self.code.kind(), &self.grants, &self.tls, context)?;
        attach(&mut store, context);
        Ok(store)
    }

    async fn run_component(&self, code: &PluginCode, context: &Context) -> Result<Outcome, TaskError> {
        let idle = self.grants.reuse.then(|| self.idle.lock().pop()).flatten();
        let (mut store, mut execute, place) = match idle {
            Some((mut store, execute, place)) => {
                attach(&mut store, context);
                (store, Some(execute), Some(place))
            }
            None => (self.fresh_store(context)?, None, None),
        };
        let call = async {
            let function = match execute {
                Some(function) => function,
                None => *execute
                    .insert(code.pre.instantiate_async(&mut store).await?.get_typed_func(&mut store, code.execute)?),
            };
            function.call_async(&mut store, (names::split_type(context.task_type()).1.into(),)).await
        };
        let called = call.await;
        let is_reusable =
            self.grants.reuse && called.is_ok() && !context.stop_requested() && store.data_mut().has_room_left();
        let result = self.conclude(&mut store, called.map(|(outcome,)| contract::outcome(outcome)));
        if let Some(execute) = execute.filter(|_| is_reusable)
            && let Some(place) = place.or_else(|| self.runtime.idle_places.clone().try_acquire_owned().ok())
        {
            self.idle.lock().push((store, execute, place));
        }
        result
    }

    async fn run_command(&self, context: &Context) -> Result<Outcome, TaskError> {
        let mut store = self.fresh_store(context)?;
        let run = async {
            match &self.code.0 {
                Linked::Command(command) => {
                    let status =
                        command.instantiate_async(&mut store).await?.wasi_cli_run().call_run(&mut store).await?;
                    Ok(i32::from(status.is_err()))
                }
                Linked::Module(module) => {
                    let start =
                        module.instantiate_async(&mut store).await?.get_typed_func::<(), ()>(&mut store, "_start")?;
                    start.call_async(&mut store, ()).await.map(|()| 0)
                }
                Linked::Component(_) => wasmtime::bail!("it is not a command"),
            }
        };
        let exit = run.await.or_else(|trap| trap.downcast_ref().map(|I32Exit(code)| *code).ok_or(trap));
        let result = exit.map(|code| {
            let mut current = store.data().attachment.current();
            match code {
                0 => Ok(Outcome::Completed(std::mem::take(&mut current.stdout))),
                _ => Err(failure::from_exit(code, &self.grants, &current)),
            }
        });
        self.conclude(&mut store, result)
    }

    fn conclude(
        &self,
        store: &mut Store<Guest>,
        result: wasmtime::Result<Result<Outcome, TaskError>>,
    ) -> Result<Outcome, TaskError> {
        let current = store.data_mut().detach();
        let result = result.unwrap_or_else(|trap| match trap.is::<PoolConcurrencyLimitError>() {
            true => {
                self.runtime.warn_of_full_pool();
                Ok(Outcome::Snooze(Self::WAIT_FOR_POOL))
            }
            false => Err(failure::from_trap(&trap, &self.grants, &current)),
        });
        result.map_err(|error| failure::explained(error, &self.grants, &self.wants, &current))
    }
}

fn attach(store: &mut Store<Guest>, context: &Context) {
    store.data_mut().attach(context);
    store.set_epoch_deadline(1);
}

#[async_trait::async_trait]
impl Executor for Deployment {
    async fn execute(&self, context: &Context) -> Result<Outcome, TaskError> {
        let _ticking = self.runtime.keep_ticking();
        match &self.code.0 {
            Linked::Component(code) => self.run_component(code, context).await,
            _ => Box::pin(self.run_command(context)).await,
        }
    }

    async fn on_cancel(&self, context: &Context) -> Result<(), TaskError> {
        let Linked::Component(PluginCode { pre, on_cancel: Some(hook), .. }) = &self.code.0 else { return Ok(()) };
        let _ticking = self.runtime.keep_ticking();
        let mut store = self.fresh_store(context)?;
        let call = async {
            let hook = pre.instantiate_async(&mut store).await?.get_typed_func::<(&str,), ()>(&mut store, hook)?;
            hook.call_async(&mut store, (names::split_type(context.task_type()).1,)).await
        };
        call.await.map_err(|trap| failure::from_trap(&trap, &self.grants, &store.data_mut().detach()))
    }
}
