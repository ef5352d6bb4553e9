// The modules that exist only inside the component. A `result` that is an error is thrown, with its value as `payload`.

declare module "sandmill:plugin/task@1.0.0" {
  type Host = import("./contract.js").Host;
  export const id: Host["id"], attempt: Host["attempt"], stage: Host["stage"], tags: Host["tags"];
  export const setting: Host["setting"], payloadSize: Host["payloadSize"], readPayload: Host["readPayload"];
  export const state: Host["state"], saveState: Host["saveState"], signal: Host["signal"];
  export const stopRequested: Host["stopRequested"];
}

declare module "sandmill:plugin/progress@1.0.0" {
  type Host = import("./contract.js").Host;
  export const report: Host["report"], transferred: Host["transferred"];
}

declare module "sandmill:plugin/accounting@1.0.0" {
  type Host = import("./contract.js").Host;
  export const reportIo: Host["reportIo"], measuredIo: Host["measuredIo"];
}

declare module "sandmill:plugin/spawning@1.0.0" {
  export class Submission {
    constructor(taskType: string, payload: Uint8Array);
    setPriority(priority: number): void;
    setGroup(group: string): void;
    setTag(key: string, value: string): void;
    setExpectedIo(bytes: import("./contract.js").Io): void;
    setOptions(json: string): void;
  }
  export function spawnChild(child: Submission): void;
  export function submit(followUp: Submission): void;
  export const childOutcomes: import("./contract.js").Host["childOutcomes"];
}

declare module "wasi:filesystem/preopens@0.2.0" {
  type Flags = Record<string, boolean>;
  export interface Descriptor {
    openAt(pathFlags: Flags, path: string, openFlags: Flags, flags: Flags): Descriptor;
    metadataHashAt(pathFlags: Flags, path: string): { lower: bigint; upper: bigint };
    read(length: bigint, offset: bigint): [Uint8Array, boolean];
    write(buffer: Uint8Array, offset: bigint): bigint;
  }
  export function getDirectories(): [Descriptor, string][];
}
