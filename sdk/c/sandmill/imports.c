// The contract's imports, in the component model's canonical ABI. A string or a list is passed as a pointer and a
// size. A result of more than one word is written to the last argument.
#include <stdlib.h>
#include <string.h>

#include "internal.h"

#define IMPORT(interface, name) __attribute__((import_module("sandmill:plugin/" interface "@1.0.0"), import_name(name)))
#define METHOD(name) IMPORT("spawning", "[method]submission." name)

enum { PAYLOAD_CHUNK = 1 << 20, CHILDREN_PER_PAGE = 256 };

// An option of bytes or of a string, or a result whose error is a string.
typedef struct {
    bool present;
    sm_bytes bytes;
} maybe_bytes;

typedef struct {
    struct {
        sm_bytes key, value;
    } *items;
    size_t count;
} tag_list;

typedef struct {
    uint64_t id;
    sm_bytes type;
    bool failed;
    sm_bytes output;
} child_record;

typedef struct {
    child_record *items;
    size_t count;
} child_page;

typedef int32_t handle;

IMPORT("task", "id") uint64_t host_id(void);
IMPORT("task", "attempt") uint32_t host_attempt(void);
IMPORT("task", "stage") uint32_t host_stage(void);
IMPORT("task", "tags") void host_tags(tag_list *);
IMPORT("task", "setting") void host_setting(const char *, size_t, maybe_bytes *);
IMPORT("task", "payload-size") uint64_t host_payload_size(void);
IMPORT("task", "read-payload") void host_read_payload(uint64_t, uint32_t, sm_bytes *);
IMPORT("task", "state") void host_state(maybe_bytes *);
IMPORT("task", "save-state") void host_save_state(const char *, size_t, maybe_bytes *);
IMPORT("task", "signal") void host_signal(maybe_bytes *);
IMPORT("task", "stop-requested") bool host_stop_requested(void);
IMPORT("progress", "report") void host_report(double, bool, const char *, size_t);
IMPORT("progress", "transferred") void host_transferred(uint64_t, bool, uint64_t);
IMPORT("accounting", "report-io") void host_report_io(uint64_t, uint64_t, uint64_t, uint64_t);
IMPORT("accounting", "measured-io") void host_measured_io(sm_io *);
IMPORT("spawning", "[constructor]submission") handle host_new_submission(const char *, size_t, const char *, size_t);
IMPORT("spawning", "[resource-drop]submission") void host_drop_submission(handle);
METHOD("set-priority") void host_set_priority(handle, uint8_t);
METHOD("set-group") void host_set_group(handle, const char *, size_t);
METHOD("set-tag") void host_set_tag(handle, const char *, size_t, const char *, size_t);
METHOD("set-expected-io") void host_set_expected_io(handle, uint64_t, uint64_t, uint64_t, uint64_t);
METHOD("set-options") void host_set_options(handle, const char *, size_t, maybe_bytes *);
IMPORT("spawning", "spawn-child") void host_spawn_child(handle, maybe_bytes *);
IMPORT("spawning", "submit") void host_submit(handle, maybe_bytes *);
IMPORT("spawning", "child-outcomes") void host_child_outcomes(uint32_t, uint32_t, child_page *);

static sm_bytes adopt_if_present(maybe_bytes maybe) {
    return maybe.present ? sm__adopt(maybe.bytes) : sm_text(NULL);
}

// Nothing is allocated for an empty list.
static void free_list(const void *items, size_t count) {
    if (count > 0) free((void *)items);
}

uint64_t sm_id(void) {
    return host_id();
}

uint32_t sm_attempt(void) {
    return host_attempt();
}

uint32_t sm_stage(void) {
    return host_stage();
}

const sm_tag *sm_tags(void) {
    tag_list list;
    host_tags(&list);
    sm_tag *tags = sm_alloc((list.count + 1) * sizeof *tags);
    for (size_t i = 0; i < list.count; i++) {
        tags[i] = (sm_tag){sm__adopt(list.items[i].key).data, sm__adopt(list.items[i].value).data};
    }
    tags[list.count] = (sm_tag){0};
    free_list(list.items, list.count);
    return tags;
}

const char *sm_setting(const char *name) {
    maybe_bytes value;
    sm_bytes key = sm__utf8(name);
    host_setting(key.data, key.size, &value);
    return adopt_if_present(value).data;
}

uint64_t sm_payload_size(void) {
    return host_payload_size();
}

size_t sm_read_payload(uint64_t offset, void *buffer, size_t size) {
    size_t done = 0;
    while (done < size) {
        sm_bytes chunk;
        host_read_payload(offset + done, size - done < PAYLOAD_CHUNK ? size - done : PAYLOAD_CHUNK, &chunk);
        if (chunk.size == 0) break;
        memcpy((char *)buffer + done, chunk.data, chunk.size);
        done += chunk.size;
        free_list(chunk.data, chunk.size);
    }
    return done;
}

sm_bytes sm_payload(void) {
    size_t size = (size_t)host_payload_size();
    char *payload = sm_alloc(size + 1);
    size = sm_read_payload(0, payload, size);
    payload[size] = '\0';
    return (sm_bytes){payload, size};
}

sm_bytes sm_state(void) {
    maybe_bytes state;
    host_state(&state);
    return adopt_if_present(state);
}

const char *sm_save_state(sm_bytes state) {
    maybe_bytes refusal;
    host_save_state(state.data, state.size, &refusal);
    return adopt_if_present(refusal).data;
}

sm_bytes sm_signal(void) {
    maybe_bytes signal;
    host_signal(&signal);
    return adopt_if_present(signal);
}

bool sm_stop_requested(void) {
    return host_stop_requested();
}

void sm_progress(double fraction, const char *message) {
    // Freed at once, as progress may be reported millions of times.
    size_t size = sm_text(message).size;
    char *text = strcpy(sm__reallocate(NULL, size + 1), message ? message : "");
    sm__mend_utf8(text, size);
    host_report(fraction, message != NULL, text, size);
    free(text);
}

void sm_transferred(uint64_t done, uint64_t total) {
    host_transferred(done, total > 0, total);
}

void sm_report_io(sm_io bytes) {
    host_report_io(bytes.disk_read, bytes.disk_write, bytes.net_rx, bytes.net_tx);
}

sm_io sm_measured_io(void) {
    sm_io bytes;
    host_measured_io(&bytes);
    return bytes;
}

static const char *hand_over(sm_submission wanted, void (*accept)(handle, maybe_bytes *)) {
    if (!wanted.type) return "a new task needs a .type";
    sm_bytes type = sm__utf8(wanted.type), options = sm__utf8(wanted.options), group = sm__utf8(wanted.group);
    handle submission = host_new_submission(type.data, type.size, wanted.payload.data, wanted.payload.size);
    maybe_bytes refusal = {0};
    if (options.data) host_set_options(submission, options.data, options.size, &refusal);
    if (refusal.present) {
        host_drop_submission(submission);
        return sm__adopt(refusal.bytes).data;
    }
    if (wanted.priority) host_set_priority(submission, *wanted.priority);
    if (group.data) host_set_group(submission, group.data, group.size);
    for (const sm_tag *tag = wanted.tags; tag && tag->key; tag++) {
        sm_bytes key = sm__utf8(tag->key), value = sm__utf8(tag->value);
        host_set_tag(submission, key.data, key.size, value.data, value.size);
    }
    const sm_io *io = wanted.expected_io;
    if (io) host_set_expected_io(submission, io->disk_read, io->disk_write, io->net_rx, io->net_tx);
    accept(submission, &refusal);
    return adopt_if_present(refusal).data;
}

const char *sm_spawn(sm_submission child) {
    return hand_over(child, host_spawn_child);
}

const char *sm_submit(sm_submission follow_up) {
    return hand_over(follow_up, host_submit);
}

// Only one page is held, as the results of all children together may not fit in memory.
static child_page page;
static uint32_t page_start;

void sm__forget_children(void) {
    for (size_t i = 0; i < page.count; i++) {
        free_list(page.items[i].type.data, page.items[i].type.size);
        free_list(page.items[i].output.data, page.items[i].output.size);
    }
    free_list(page.items, page.count);
    page = (child_page){0};
}

static sm_bytes terminated(sm_bytes from_host) {
    if (from_host.size == 0) return sm_text("");
    ((char *)from_host.data)[from_host.size] = '\0';
    return from_host;
}

const sm_child_outcome *sm_child(uint32_t index) {
    if (index < page_start || index - page_start >= page.count) {
        sm__forget_children();
        page_start = index;
        host_child_outcomes(index, CHILDREN_PER_PAGE, &page);
        if (page.count == 0) return NULL;
    }
    static sm_child_outcome child;
    const child_record *record = &page.items[index - page_start];
    child = (sm_child_outcome){.id = record->id, .type = terminated(record->type).data};
    if (record->failed) child.error = terminated(record->output).data;
    else child.result = terminated(record->output);
    return &child;
}
