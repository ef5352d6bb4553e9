use super::*;

#[tokio::test]
async fn tasks_wait_for_a_removed_executor_and_spend_no_attempts() {
    let scheduler = start(Scheduler::builder()).await;
    scheduler.register("echo", Run(echo)).await.unwrap();
    assert_eq!(scheduler.unregister("echo").await, Ok(true));
    assert_eq!(scheduler.submit(Submission::new("echo")).await.unwrap_err().code(), ErrorCode::UnknownType);
    let id = scheduler.submit(Submission::new("echo").payload([7; 2000]).allow_unknown()).await.unwrap().id;
    assert!(held_by(Gate::Plugin)(&scheduler.task(id).await.unwrap()));
    scheduler.register("echo", Run(echo)).await.unwrap();
    assert_eq!(scheduler.result(id).await.unwrap(), [7; 2000]);
    assert_eq!(scheduler.task(id).await.unwrap().attempts.len(), 1);
}

#[tokio::test]
async fn a_native_parent_gathers_from_a_plugin_beside_it() {
    let (plugins, cache) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let greeter = r#"(module
        (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (memory (export "memory") 1) (data (i32.const 0) "\10\00\00\00\02\00\00\00") (data (i32.const 16) "hi")
        (func (export "_start") (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))))"#;
    std::fs::write(plugins.path().join("greeter.wasm"), wat::parse_str(greeter).unwrap()).unwrap();
    let scheduler =
        start(Scheduler::builder().plugins(plugins.path()).config(format!("cache_dir = {:?}", cache.path()))).await;
    let gather = async |context: Context| {
        if context.stage() == 0 {
            (0..3).try_for_each(|_| context.spawn_child(Submission::new("greeter")))?;
            return Ok(Outcome::NextStage(b"said ".into()));
        }
        let outputs = context.child_outcomes(0, 10).await?.into_iter().flat_map(|child| child.output.unwrap());
        Ok(Outcome::Completed(context.state().unwrap().into_iter().chain(outputs).collect()))
    };
    scheduler.register("gather", Run(gather)).await.unwrap();
    let id = scheduler.submit(Submission::new("gather").tag("album", "2026")).await.unwrap().id;
    assert_eq!(scheduler.result(id).await.unwrap(), b"said hihihi");
    assert_eq!(scheduler.totals(Filter::new().tag("album", "2026")).await.unwrap().counts.get(State::Completed), 4);
}

#[tokio::test]
async fn a_panic_is_retried_from_the_checkpoint() {
    let scheduler = start(Scheduler::builder()).await;
    let fragile = async |context: Context| match context.state() {
        Some(state) => Ok(Outcome::Completed(state)),
        None => {
            context.save_state("halfway").await?;
            panic!("out of sand")
        }
    };
    scheduler.register("fragile", Run(fragile)).await.unwrap();
    let id = scheduler.submit(Submission::new("fragile").backoff(Backoff::constant(Duration::ZERO))).await.unwrap().id;
    assert_eq!(scheduler.result(id).await.unwrap(), b"halfway");
    assert_eq!(scheduler.task(id).await.unwrap().attempts[0].error.as_deref(), Some("it panicked: out of sand"));
}

#[tokio::test]
async fn a_suspended_task_goes_on_with_its_signal() {
    let scheduler = start(Scheduler::builder()).await;
    let approval = async |context: Context| {
        Ok(context.signal().map_or(Outcome::Suspend("needs approval".into()), |data| Outcome::Completed(data.into())))
    };
    scheduler.register("approval", Run(approval)).await.unwrap();
    let id = scheduler.submit(Submission::new("approval")).await.unwrap().id;
    assert_eq!(task_once(&scheduler, id, held_by(Gate::Signal)).await.waiting_for.unwrap().message, "needs approval");
    scheduler.pause_task(id, Pause::default()).await.unwrap();
    assert_eq!(scheduler.resume_task(id, None).await.unwrap().state, State::Suspended);
    scheduler.resume_task(id, Some(b"yes".into())).await.unwrap();
    assert_eq!(scheduler.result(id).await.unwrap(), b"yes");
}

#[tokio::test]
async fn the_cancel_hook_runs_after_the_attempt_has_ended() {
    struct Tidy(tokio::sync::mpsc::UnboundedSender<&'static str>);

    #[async_trait]
    impl Executor for Tidy {
        async fn execute(&self, context: &Context) -> Result<Outcome, TaskError> {
            self.0.send("started")?;
            context.stopping().await;
            self.0.send("stopped")?;
            Ok(Outcome::Completed(Vec::new()))
        }

        async fn on_cancel(&self, _: &Context) -> Result<(), TaskError> {
            Ok(self.0.send("tidied")?)
        }
    }

    let (scheduler, (sender, mut steps)) = (start(Scheduler::builder()).await, tokio::sync::mpsc::unbounded_channel());
    scheduler.register("tidy", Tidy(sender)).await.unwrap();
    let id = scheduler.submit(Submission::new("tidy")).await.unwrap().id;
    assert_eq!(steps.recv().await, Some("started"));
    scheduler.cancel(id).await.unwrap();
    assert_eq!((steps.recv().await, steps.recv().await), (Some("stopped"), Some("tidied")));
    assert_eq!(scheduler.task(id).await.unwrap().state, State::Cancelled);
}

#[tokio::test]
async fn shutdown_requeues_at_no_cost_and_frees_the_file() {
    let first = start(Scheduler::builder()).await;
    let again = || Scheduler::builder().database(first.folder.path().join("tasks.db")).start();
    first.register("job", Run(until_stopped)).await.unwrap();
    let id = first.submit(Submission::new("job").max_attempts(1)).await.unwrap().id;
    task_once(&first, id, |task| task.state == State::Running).await;
    assert!(again().await.unwrap_err().message().contains("another server"));
    first.shutdown_within(Duration::ZERO).await;

    let second = again().await.unwrap();
    second.register("job", Run(echo)).await.unwrap();
    let outcomes: Vec<_> =
        second.wait(id).await.unwrap().attempts.iter().map(|attempt| attempt.outcome.unwrap()).collect();
    assert_eq!(outcomes, [AttemptOutcome::Interrupted, AttemptOutcome::Completed]);
}

#[tokio::test]
async fn a_child_keeps_to_its_parents_ttl_and_the_operators_group() {
    let scheduler =
        start(Scheduler::builder().config("[defaults]\nttl = \"9h\"\n[types.echo]\ngroup = \"slow\"")).await;
    let parent = async |context: Context| {
        context.spawn_child(Submission::new("echo").group("mine"))?;
        Ok(Outcome::Completed(Vec::new()))
    };
    scheduler.register("echo", Run(echo)).await.unwrap();
    scheduler.register("parent", Run(parent)).await.unwrap();
    let id = scheduler.submit(Submission::new("parent").ttl(Duration::from_secs(600))).await.unwrap().id;
    let parent = scheduler.wait(id).await.unwrap();
    let child = scheduler.list(Filter::new().parent(id), Page::default()).await.unwrap().tasks.remove(0);
    assert_eq!((child.expires_at, child.group.as_deref()), (parent.expires_at, Some("slow")));
}

#[tokio::test]
async fn a_child_never_waits_for_its_parent_through_a_duplicate_sibling() {
    let scheduler = start(Scheduler::builder()).await;
    let parent = async |context: Context| {
        context.spawn_child(Submission::new("parent").key("same").reference("twin"))?;
        context.spawn_child(Submission::new("echo").depends_on_ref("twin"))?;
        Ok(Outcome::Completed(Vec::new()))
    };
    scheduler.register("echo", Run(echo)).await.unwrap();
    scheduler.register("parent", Run(parent)).await.unwrap();
    let id = scheduler.submit(Submission::new("parent").key("same")).await.unwrap().id;
    task_once(&scheduler, id, |task| task.state == State::Completed).await;
}
