// The conformance guest for the C SDK. ../README.md defines its behaviour.
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "sandmill/sandmill.h"

static sm_bytes field(const char *key) {
    return sm_json_member(sm_payload(), key);
}

static const char *quoted(const char *text) {
    return sm_json_quote(sm_text(text));
}

static sm_outcome echo(void) {
    return sm_complete(sm_payload());
}

static sm_outcome info(void) {
    const char *tags = "";
    for (const sm_tag *tag = sm_tags(); tag->key; tag++) {
        tags = sm_format("%s%s%s:%s", tags, *tags ? "," : "", quoted(tag->key), quoted(tag->value)).data;
    }
    return sm_complete(sm_format(
        SM_JSON({"id": %llu, "attempt": %u, "stage": %u, "tags": {%s}, "payload_size": %llu, "greeting": %s,
                 "missing": %s, "stop_requested": %s}),
        sm_id(), sm_attempt(), sm_stage(), tags, sm_payload_size(), quoted(sm_setting("greeting")),
        quoted(sm_setting("missing")), sm_stop_requested() ? "true" : "false"));
}

static sm_outcome slice(void) {
    char part[5];
    return sm_complete((sm_bytes){part, sm_read_payload(3, part, sizeof part)});
}

static sm_outcome progress(void) {
    if (sm_json_bool(field("bytes"), false)) sm_transferred(512, 2048);
    else sm_progress(0.25, "a quarter");
    while (!sm_stop_requested()) usleep(10000);
    puts("stop requested");
    return sm_retry("stopped");
}

static sm_outcome io(void) {
    sm_report_io((sm_io){1, 2, 3, 5000000000});
    return sm_complete(sm_text(""));
}

static sm_outcome file(void) {
    const char *path = sm_json_string(field("path")).data;
    sm_bytes text = sm_json_string(field("text"));
    FILE *stream = fopen(path, "w+");
    if (!stream) return sm_retry("cannot open %s: %s", path, strerror(errno));
    fwrite(text.data, 1, text.size, stream);
    fseek(stream, 0, SEEK_SET);
    char *buffer = sm_alloc(text.size);
    sm_bytes read = {buffer, fread(buffer, 1, text.size, stream)};
    bool failed = ferror(stream);
    if (fclose(stream) != 0 || failed) return sm_retry("cannot use %s: %s", path, strerror(errno));
    sm_io measured = sm_measured_io();
    return sm_complete(sm_format(SM_JSON({"text": %s, "disk_read": %llu, "disk_write": %llu}), sm_json_quote(read),
                                 measured.disk_read, measured.disk_write));
}

static sm_outcome print(void) {
    puts("to stdout");
    fputs("to stderr\n", stderr);
    return sm_complete(sm_text(""));
}

static sm_outcome checkpoint(void) {
    sm_bytes state = sm_state();
    if (state.data) return sm_complete(state);
    const char *refusal = sm_save_state(sm_format("saved by attempt %u", sm_attempt()));
    return refusal ? sm_fail("%s", refusal) : sm_retry_after(1, "interrupted");
}

static sm_outcome gather(void) {
    char *json;
    size_t size;
    FILE *out = open_memstream(&json, &size);
    fprintf(out, "{\"stage\": %u, \"state\": %s, \"children\": [", sm_stage(), sm_json_quote(sm_state()));
    const sm_child_outcome *child;
    for (uint32_t index = 0; (child = sm_child(index)); index++) {
        fprintf(out, SM_JSON(%s{"id": %llu, "type": %s, "result": %s, "error": %s}), index ? "," : "", child->id,
                quoted(child->type), sm_json_quote(child->result), quoted(child->error));
    }
    fputs("]}", out);
    fclose(out);
    sm_outcome outcome = sm_complete((sm_bytes){json, size});
    free(json);
    return outcome;
}

static sm_outcome family(void) {
    if (sm_stage() > 0) return gather();
    const char *refusal = NULL;
    int children = (int)sm_json_number(field("children"), 0);
    for (int index = 0; index < children && !refusal; index++) {
        refusal = sm_spawn((sm_submission){
            .type = ":main",
            .payload = sm_format("child %d", index),
            .priority = SM_PRIORITY(200),
            .group = "family",
            .tags = (sm_tag[]){{"index", sm_format("%d", index).data}, {0}},
            .expected_io = &(sm_io){1, 2, 3, 4},
            .options = SM_JSON({"label": "kid"}),
        });
    }
    if (!refusal && sm_json_bool(field("failing"), false)) {
        refusal = sm_spawn((sm_submission){.type = ":fail", .payload = sm_text("bad child")});
    }
    return refusal ? sm_fail("%s", refusal) : sm_next_stage(sm_text("spawned"));
}

static sm_outcome follow_up(void) {
    const char *refusal = sm_submit((sm_submission){
        .type = sm_json_string(field("type")).data,
        .payload = sm_text("followed"),
        .options = field("options").data,
    });
    return refusal ? sm_fail("%s", refusal) : sm_complete(sm_text("submitted"));
}

static sm_outcome suspend(void) {
    return sm_stage() == 0 ? sm_suspend("needs approval") : sm_complete(sm_signal());
}

static sm_outcome tell_attempt(void) {
    return sm_complete(sm_format(SM_JSON({"attempt": %u}), sm_attempt()));
}

static sm_outcome snooze(void) {
    if (sm_state().data) return tell_attempt();
    const char *refusal = sm_save_state(sm_text("snoozed"));
    return refusal ? sm_fail("%s", refusal) : sm_snooze(200);
}

static sm_outcome retry(void) {
    if (sm_attempt() >= sm_json_number(field("succeed_on"), 0)) return tell_attempt();
    double after_ms = sm_json_number(field("after_ms"), -1);
    if (after_ms < 0) return sm_retry("attempt %u failed", sm_attempt());
    return sm_retry_after((uint64_t)after_ms, "attempt %u failed", sm_attempt());
}

static sm_outcome fail(void) {
    return sm_fail("%s", sm_payload().data);
}

static sm_outcome crash(void) {
    fprintf(stderr, "%s\n", sm_payload().data);
    abort();
}

static sm_outcome hog(void) {
    for (;;) memset(sm_alloc(1 << 20), 1, 1 << 20);
}

static sm_outcome draw(void) {
    uint64_t values[2];
    if (getentropy(values, sizeof values) != 0) return sm_fail("no entropy: %s", strerror(errno));
    return sm_complete(sm_format("[\"%" PRIx64 "\", \"%" PRIx64 "\"]", values[0], values[1]));
}

static sm_outcome count(void) {
    static int runs;
    return sm_complete(sm_format("%d", ++runs));
}

static sm_outcome typed(void) {
    const char *name = sm_json_string(field("name")).data;
    sm_bytes greeting = sm_text("");
    for (int times = (int)sm_json_number(field("times"), 1); times > 0; times--) {
        greeting = sm_format("%s%sHello, %s!", greeting.data, greeting.size ? " " : "", name);
    }
    return sm_complete(sm_format(SM_JSON({"greeting": %s}), sm_json_quote(greeting)));
}

static void cancelled(const char *executor) {
    printf("cancelled %s %" PRIu64 "\n", executor, sm_id());
}

static const sm_executor executors[] = {
    {.name = "main", .run = echo},
    {.name = "info", .run = info},
    {.name = "slice", .run = slice},
    {.name = "progress", .run = progress},
    {.name = "io", .run = io},
    {.name = "file", .run = file},
    {.name = "log", .run = print},
    {.name = "checkpoint", .run = checkpoint},
    {.name = "family", .run = family},
    {.name = "follow_up", .run = follow_up},
    {.name = "suspend", .run = suspend},
    {.name = "snooze", .run = snooze},
    {.name = "retry", .run = retry},
    {.name = "fail", .run = fail},
    {.name = "crash", .run = crash},
    {.name = "hog", .run = hog},
    {.name = "random", .run = draw},
    {.name = "count", .run = count},
    {
        .name = "typed",
        .run = typed,
        .description = "Greets a person",
        .defaults = SM_JSON({"timeout": "7s", "max_attempts": 2}),
        .payload_schema = SM_JSON({
            "type": "object",
            "required": ["name"],
            "properties": {"name": {"type": "string"}, "times": {"type": "integer"}}
        }),
    },
    {0},
};

const sm_plugin sandmill_plugin = {
    .version = "1.2.3",
    .description = "Exercises the whole contract",
    .wants = SM_JSON({"dirs": ["/data"], "settings": ["greeting"]}),
    .executors = executors,
    .on_cancel = cancelled,
};
