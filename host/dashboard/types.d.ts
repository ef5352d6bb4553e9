// The parts of the HTTP API that the dashboard reads (host/model/ defines them), and its own shared shapes.

declare namespace Api {
  type Time = string;
  type Role = "read" | "submit" | "admin";
  type LiveState = "pending" | "blocked" | "running" | "waiting" | "suspended" | "paused";
  type State = LiveState | "completed" | "failed" | "cancelled" | "expired" | "superseded";
  type Counts = Record<State, number>;
  type Io = Record<"disk_read" | "disk_write" | "net_rx" | "net_tx", number>;
  type Scope = { plugin?: string | null; type?: string | null; group?: string | null };
  type Pause = Scope & { until: Time | null; interrupt: boolean };
  type Capabilities = Record<"dirs" | "http" | "env" | "settings" | "spawn", string[]>;

  interface Session {
    role: Role;
    version: string;
  }

  interface Progress {
    fraction: number | null;
    message: string | null;
    bytes_done: number | null;
    bytes_total: number | null;
    bytes_per_second: number | null;
    seconds_left: number | null;
    estimated: boolean;
  }

  interface Attempt {
    number: number;
    stage: number;
    node: string;
    digest: string | null;
    started_at: Time;
    finished_at: Time | null;
    outcome: string | null;
    error: string | null;
    io: Io;
    peak_memory: number;
    log_size: number;
  }

  interface Task {
    id: number;
    type: string;
    state: State;
    reason: string | null;
    error: string | null;
    waiting_for?: { gate: string; message: string; until: Time | null };
    progress: Progress | null;
    label: string | null;
    key: string | null;
    group: string | null;
    tags: Record<string, string>;
    priority: number;
    args: string[];
    timeout: string;
    max_attempts: number;
    backoff: { curve: string; initial: string; max: string; jitter: boolean };
    fail_fast: boolean;
    parent: number | null;
    depends_on: number[];
    on_dependency_failure: string;
    stage: number;
    created_at: Time;
    run_at: Time;
    expires_at: Time | null;
    started_at: Time | null;
    finished_at: Time | null;
    payload_size: number;
    result_size: number | null;
    expected_io: Io;
    actual_io: Io;
    reported_io: Io;
    attempts: Attempt[];
  }

  interface TaskList {
    tasks: Task[];
    next_cursor: string | null;
  }

  interface Submission {
    type: string;
    payload?: unknown;
    payload_text?: string;
    payload_base64?: string;
    priority?: number | string;
    group?: string;
  }

  interface ScopeLimits {
    concurrency?: number;
    rate?: string;
    burst?: number;
    weight?: number;
    min_slots?: number;
    max_pending?: number;
  }

  interface Limits extends Record<"plugins" | "types" | "groups", Record<string, ScopeLimits>> {
    concurrency: number;
    group_concurrency: number;
    max_pending: number;
    max_frozen: number;
    learn_io: boolean;
    io_budget: { share: number; window: string };
    io_capacity: Io;
    throttle: { above: number; priority: number }[];
    aging: { enabled: boolean; after: string; interval: string; up_to: number };
  }

  interface TypeStats {
    counts: Counts;
    attempts: number;
    failure_rate: number;
    average_seconds: number;
  }

  interface Stats {
    counts: Counts;
    running: Task[];
    pressure: { level: number; sources: Record<string, number> };
    limits: Limits;
    pauses: Pause[];
    types: Record<string, TypeStats>;
    groups: Record<string, { queued: number; running: number }>;
    io_capacity: Io;
    frozen: number;
  }

  interface Sample {
    time: Time;
    submitted: number;
    completed: number;
    failed: number;
    running: number;
    queued: number;
    wait_seconds: number;
    pressure: number;
  }

  interface Executor {
    description: string | null;
    defaults: Record<string, unknown>;
    payload_schema: unknown;
  }

  interface Plugin {
    name: string;
    status: "ready" | "loading" | "failed";
    digest: string | null;
    types: string[];
    error: string | null;
    warnings: string[];
    kind: string | null;
    version: string | null;
    description: string | null;
    executors: Record<string, Executor>;
    imports: string[];
    wants: Capabilities;
    granted: Capabilities;
    signer: string | null;
    loaded_at: Time | null;
    previous_digest: string | null;
    canary: { digest: string; share: number; attempts: number; failures: number } | null;
  }

  interface Schedule {
    name: string;
    spec: {
      cron: string | null;
      timezone: string | null;
      every: string | null;
      overlap: boolean;
      missed: string;
      max_runs: number | null;
      task: Submission;
    };
    paused: boolean;
    from_config: boolean;
    next_run: Time | null;
    last_run: Time | null;
    last_task: number | null;
    error: string | null;
    runs: number;
  }

  interface Node {
    id: number;
    name: string;
    version: string;
    started_at: Time;
    lease_until: Time | null;
    concurrency: number;
    running: number;
    types: string[];
    is_self: boolean;
  }
}

declare namespace Ui {
  type Props = Record<string, unknown>;
  type Child = Tag | string | number | false | null | undefined | Child[];

  interface Tag {
    name: string;
    props: Props;
    children: Child[];
  }

  /** Draws what a page has loaded. It runs again each second, so that relative times stay true. */
  type View = (stats: Api.Stats) => Child;

  interface Page {
    title: string;
    load(): Promise<View>;
    /** How many running tasks it needs in the snapshot. The default is none, which spares the database a query. */
    runningTasks?: number;
    /** Whether an event of this kind can change the page. The default is that any can. */
    concerns?(kind: string): boolean;
    /** Whether the page changes without events just now, as a growing log does. */
    restless?(): boolean;
  }
}
