// Write Sandmill executors as C functions.
//
//     static sm_outcome echo(void) { return sm_complete(sm_payload()); }
//
//     const sm_plugin sandmill_plugin = {.executors = (const sm_executor[]){{.name = "main", .run = echo}, {0}}};
//
// The SDK owns all that it returns, and frees it when the attempt ends. Strings are UTF-8: in those that go to the
// host, any other byte becomes a ?. Files, clocks and getentropy() work as usual, within the operator's grants.
// Standard output and standard error are the attempt's log.
#ifndef SANDMILL_H
#define SANDMILL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SM_PRINTF(index) __attribute__((format(printf, index, index + 1)))

// Bytes and text

// `data` is NULL for a value that is absent. What the SDK returns is followed by a NUL, so text can be used as it is.
typedef struct {
    const char *data;
    size_t size;
} sm_bytes;

// The bytes of a string, which is not copied. NULL gives an absent value.
sm_bytes sm_text(const char *text);
sm_bytes sm_format(const char *format, ...) SM_PRINTF(1);
// Memory that lasts until the attempt ends. Aborts if there is none.
void *sm_alloc(size_t size);

// JSON. A lookup finds a value without checking the rest of the document: a payload schema does that.

// The JSON of an object's member or an array's item. Absent if there is none.
sm_bytes sm_json_member(sm_bytes object, const char *key);
sm_bytes sm_json_item(sm_bytes array, size_t index);
// Takes the next item off an array, so that a loop reads the array only once. Absent after the last.
sm_bytes sm_json_next(sm_bytes *array);
// The text of a JSON string. Absent for any other value.
sm_bytes sm_json_string(sm_bytes json);
double sm_json_number(sm_bytes json, double otherwise);
bool sm_json_bool(sm_bytes json, bool otherwise);
// The JSON string for some text, with its quotes, or `null` for an absent value.
const char *sm_json_quote(sm_bytes text);

// How an attempt ends. Each function copies its argument, so it may be on the stack.

typedef struct sm_ending *sm_outcome;

sm_outcome sm_complete(sm_bytes result);
// Runs again, with this as sm_state(), when the children have ended.
sm_outcome sm_next_stage(sm_bytes state);
// Gives up the slot until the task is resumed from outside.
sm_outcome sm_suspend(const char *reason);
// Runs again later, at no cost in attempts.
sm_outcome sm_snooze(uint64_t ms);
// Fails this attempt. The next one follows after the task's backoff, or after `ms`.
sm_outcome sm_retry(const char *format, ...) SM_PRINTF(1);
sm_outcome sm_retry_after(uint64_t ms, const char *format, ...) SM_PRINTF(2);
// Fails the task for good.
sm_outcome sm_fail(const char *format, ...) SM_PRINTF(1);

// The plugin. Only `executors`, and their `name` and `run`, are required.

typedef struct {
    const char *name;
    sm_outcome (*run)(void);
    const char *description;
    const char *defaults;       // JSON, such as {"timeout": "2m"}
    const char *payload_schema; // JSON Schema
} sm_executor;

typedef struct {
    const char *version;
    const char *description;
    const char *wants;            // JSON, such as {"dirs": ["/data"]}
    const sm_executor *executors; // ends with {0}
    // Cleans up after a started task is cancelled or superseded.
    void (*on_cancel)(const char *executor);
} sm_plugin;

// Each plugin defines this.
extern const sm_plugin sandmill_plugin;

// Its arguments as a string, to write JSON without backslashes: SM_JSON({"timeout": "2m"})
#define SM_JSON(...) #__VA_ARGS__

// The running task

typedef struct {
    const char *key;
    const char *value;
} sm_tag;

uint64_t sm_id(void);
// Counts from 1 within the stage.
uint32_t sm_attempt(void);
// Counts from 0.
uint32_t sm_stage(void);
// Ends with a tag whose key is NULL.
const sm_tag *sm_tags(void);
// A value from the operator's `settings` table for this plugin, or NULL.
const char *sm_setting(const char *name);

sm_bytes sm_payload(void);
uint64_t sm_payload_size(void);
// Copies up to `size` bytes from `offset`, and returns how many.
size_t sm_read_payload(uint64_t offset, void *buffer, size_t size);

// What sm_save_state() or sm_next_stage() last stored.
sm_bytes sm_state(void);
// Stores a checkpoint durably. Returns NULL, or the reason for a refusal.
const char *sm_save_state(sm_bytes state);
// The data sent by whoever resumed the task after sm_suspend().
sm_bytes sm_signal(void);
// True once the host wants this attempt to end. It is stopped after a grace period.
bool sm_stop_requested(void);

// Progress and IO

typedef struct {
    uint64_t disk_read, disk_write, net_rx, net_tx;
} sm_io;

// From 0 to 1. `message` may be NULL.
void sm_progress(double fraction, const char *message);
// `total` is 0 if it is unknown.
void sm_transferred(uint64_t done, uint64_t total);
// Adds IO that the host cannot see.
void sm_report_io(sm_io bytes);
// The file bytes that the host has counted in this attempt.
sm_io sm_measured_io(void);

// New tasks, which are created only if this attempt succeeds

// Only `type` is required.
typedef struct {
    const char *type; // ":name" is an executor of this plugin
    sm_bytes payload;
    const uint8_t *priority; // SM_PRIORITY(192)
    const char *group;
    const sm_tag *tags; // ends with {0}
    const sm_io *expected_io;
    const char *options; // JSON: further fields of the HTTP API's submission
} sm_submission;

#define SM_PRIORITY(level) (&(const uint8_t){level})

// Adds a child: the next stage waits for it. Returns NULL, or the reason for a refusal.
const char *sm_spawn(sm_submission child);
// The same for a follow-up, which is not waited for.
const char *sm_submit(sm_submission follow_up);

typedef struct {
    uint64_t id;
    const char *type;
    sm_bytes result;   // absent unless it completed
    const char *error; // NULL if it completed
} sm_child_outcome;

// A child of the previous stage, in the order they were spawned, or NULL past the last. Valid until the next call.
const sm_child_outcome *sm_child(uint32_t index);

#ifdef __cplusplus
}
#endif

#endif
