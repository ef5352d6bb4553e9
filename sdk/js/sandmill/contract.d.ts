// What a task needs of its host: the contract's imports as the bindings present them, flattened, and three for files.

export type Io = Record<"diskRead" | "diskWrite" | "netRx" | "netTx", bigint>;

export type Outcome =
  | { tag: "completed"; val: Uint8Array }
  | { tag: "next-stage"; val: Uint8Array }
  | { tag: "suspend"; val: string }
  | { tag: "snooze"; val: bigint }
  | { tag: "retryable"; val: { message: string; afterMs: bigint | undefined } }
  | { tag: "failed"; val: string };

export interface ChildOutcome {
  id: bigint;
  taskType: string;
  output: { tag: "ok"; val: Uint8Array } | { tag: "err"; val: string };
}

export interface NewTask {
  type: string;
  payload: Uint8Array;
  priority?: number;
  group?: string;
  tags: Record<string, string>;
  expectedIo?: Io;
  /** The remaining options, in camel case. */
  options: object;
}

export interface Host {
  id(): bigint;
  attempt(): number;
  stage(): number;
  tags(): [string, string][];
  setting(name: string): string | undefined;
  payloadSize(): bigint;
  readPayload(offset: bigint, length: number): Uint8Array;
  state(): Uint8Array | undefined;
  saveState(state: Uint8Array): void;
  signal(): Uint8Array | undefined;
  stopRequested(): boolean;
  report(fraction: number, message: string | undefined): void;
  transferred(done: bigint, total: bigint | undefined): void;
  reportIo(bytes: Io): void;
  measuredIo(): Io;
  spawnChild(child: NewTask): void;
  submit(followUp: NewTask): void;
  childOutcomes(offset: number, limit: number): ChildOutcome[];
  readFile(path: string): Uint8Array;
  writeFile(path: string, bytes: Uint8Array): void;
  isSameFile(first: string, second: string): boolean;
}
