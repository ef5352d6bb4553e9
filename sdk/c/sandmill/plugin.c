// The manifest, the choice of an executor, and outcomes.
#include <string.h>

#include "internal.h"

static const char *or_null(const char *json) {
    return json ? json : "null";
}

static const char *quoted(const char *text) {
    return sm_json_quote(sm_text(text));
}

sm_bytes sm__manifest(const sm_plugin *plugin) {
    const char *executors = "";
    for (const sm_executor *each = plugin->executors; each && each->name; each++) {
        executors = sm_format("%s%s%s:{\"description\":%s,\"defaults\":%s,\"payload_schema\":%s}", executors,
                              *executors ? "," : "", quoted(each->name), quoted(each->description),
                              or_null(each->defaults), or_null(each->payload_schema))
                        .data;
    }
    sm_bytes manifest = sm_format("{\"version\":%s,\"description\":%s,\"wants\":%s,\"executors\":{%s}}",
                                  quoted(plugin->version), quoted(plugin->description), or_null(plugin->wants),
                                  executors);
    return sm__utf8(manifest.data);
}

sm_outcome sm__execute(const sm_plugin *plugin, const char *name) {
    for (const sm_executor *each = plugin->executors; each && each->name; each++) {
        if (strcmp(each->name, name) != 0) continue;
        if (!each->run) return sm_fail("the executor %s has no function: set its .run", name);
        sm_outcome outcome = each->run();
        return outcome ? outcome : sm_fail("the executor %s returned NULL: return sm_complete() or the like", name);
    }
    return sm_fail("no executor is named %s", name);
}

static sm_outcome ending(struct sm_ending value) {
    return memcpy(sm_alloc(sizeof value), &value, sizeof value);
}

// The length of the character that starts here, or 0 if it is not UTF-8. The text ends with a NUL.
static size_t character_size(const unsigned char *text) {
    unsigned char lead = text[0];
    if (lead < 0x80) return 1;
    size_t size = lead < 0xC2 ? 0 : lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : lead < 0xF5 ? 4 : 0;
    unsigned char least = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    unsigned char most = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    for (size_t i = 1; i < size; i++, least = 0x80, most = 0xBF) {
        if (text[i] < least || text[i] > most) return 0;
    }
    return size;
}

void sm__mend_utf8(char *text, size_t size) {
    for (size_t at = 0; at < size;) {
        size_t character = character_size((unsigned char *)text + at);
        if (character == 0) text[at] = '?';
        at += character;
    }
}

static sm_bytes as_utf8(sm_bytes text) {
    text = sm__copy(text);
    sm__mend_utf8((char *)text.data, text.size);
    return text;
}

sm_bytes sm__utf8(const char *text) {
    for (const unsigned char *at = (const unsigned char *)text; at && *at;) {
        size_t character = character_size(at);
        if (character == 0) return as_utf8(sm_text(text));
        at += character;
    }
    return sm_text(text);
}

sm_outcome sm_complete(sm_bytes result) {
    return ending((struct sm_ending){.kind = SM_COMPLETED, .content = sm__copy(result)});
}

sm_outcome sm_next_stage(sm_bytes state) {
    return ending((struct sm_ending){.kind = SM_NEXT_STAGE, .content = sm__copy(state)});
}

sm_outcome sm_suspend(const char *reason) {
    return ending((struct sm_ending){.kind = SM_SUSPEND, .content = as_utf8(sm_text(reason))});
}

sm_outcome sm_snooze(uint64_t ms) {
    return ending((struct sm_ending){.kind = SM_SNOOZE, .snooze_ms = ms});
}

sm_outcome sm_retry(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    sm_bytes message = as_utf8(sm__vformat(format, arguments));
    va_end(arguments);
    return ending((struct sm_ending){.kind = SM_RETRYABLE, .content = message});
}

sm_outcome sm_retry_after(uint64_t ms, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    sm_bytes message = as_utf8(sm__vformat(format, arguments));
    va_end(arguments);
    return ending((struct sm_ending){.kind = SM_RETRYABLE, .content = message, .has_after_ms = true, .after_ms = ms});
}

sm_outcome sm_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    sm_bytes message = as_utf8(sm__vformat(format, arguments));
    va_end(arguments);
    return ending((struct sm_ending){.kind = SM_FAILED, .content = message});
}
