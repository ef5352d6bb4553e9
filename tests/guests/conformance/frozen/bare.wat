;; A plugin with no SDK. It imports every function of the contract's version 1.0.0, and returns its payload.
(module
  (import "sandmill:plugin/task@1.0.0" "id" (func (result i64)))
  (import "sandmill:plugin/task@1.0.0" "attempt" (func (result i32)))
  (import "sandmill:plugin/task@1.0.0" "stage" (func (result i32)))
  (import "sandmill:plugin/task@1.0.0" "tags" (func (param i32)))
  (import "sandmill:plugin/task@1.0.0" "setting" (func (param i32 i32 i32)))
  (import "sandmill:plugin/task@1.0.0" "payload-size" (func (result i64)))
  (import "sandmill:plugin/task@1.0.0" "read-payload" (func $read-payload (param i64 i32 i32)))
  (import "sandmill:plugin/task@1.0.0" "state" (func (param i32)))
  (import "sandmill:plugin/task@1.0.0" "save-state" (func (param i32 i32 i32)))
  (import "sandmill:plugin/task@1.0.0" "signal" (func (param i32)))
  (import "sandmill:plugin/task@1.0.0" "stop-requested" (func (result i32)))
  (import "sandmill:plugin/progress@1.0.0" "report" (func (param f64 i32 i32 i32)))
  (import "sandmill:plugin/progress@1.0.0" "transferred" (func (param i64 i32 i64)))
  (import "sandmill:plugin/accounting@1.0.0" "report-io" (func (param i64 i64 i64 i64)))
  (import "sandmill:plugin/accounting@1.0.0" "measured-io" (func (param i32)))
  (import "sandmill:plugin/spawning@1.0.0" "[constructor]submission" (func (param i32 i32 i32 i32) (result i32)))
  (import "sandmill:plugin/spawning@1.0.0" "[method]submission.set-priority" (func (param i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "[method]submission.set-group" (func (param i32 i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "[method]submission.set-tag" (func (param i32 i32 i32 i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "[method]submission.set-expected-io" (func (param i32 i64 i64 i64 i64)))
  (import "sandmill:plugin/spawning@1.0.0" "[method]submission.set-options" (func (param i32 i32 i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "spawn-child" (func (param i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "submit" (func (param i32 i32)))
  (import "sandmill:plugin/spawning@1.0.0" "child-outcomes" (func (param i32 i32 i32)))

  (memory (export "memory") 1)
  ;; The manifest's address and size, then the manifest.
  (data (i32.const 0) "\08\00\00\00\19\00\00\00{\"executors\":{\"main\":{}}}")

  ;; Only one allocation is ever in use.
  (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024))

  (func (export "sandmill:plugin/executor@1.0.0#describe") (result i32) (i32.const 0))

  ;; The outcome is at 64: a zero for `completed`, and its bytes at 72.
  (func (export "sandmill:plugin/executor@1.0.0#execute") (param i32 i32) (result i32)
    (call $read-payload (i64.const 0) (i32.const 4096) (i32.const 72))
    (i32.const 64))

  (func (export "sandmill:plugin/cancel-hook@1.0.0#on-cancel") (param i32 i32)))
