// The component's exports, in the component model's canonical ABI.
#include <stdio.h>

#include "internal.h"

#define EXPORT(name) __attribute__((export_name(name)))

_Static_assert(offsetof(struct sm_ending, content) == 8 && offsetof(struct sm_ending, has_after_ms) == 16 &&
                   offsetof(struct sm_ending, after_ms) == 24,
               "the layout of the contract's outcome");

// The WASI adapter takes its own lasting state from here too, so nothing is freed unless it has been adopted.
EXPORT("cabi_realloc") void *sm__cabi_realloc(void *block, size_t old_size, size_t alignment, size_t size) {
    if (size == 0) return (void *)alignment;
    // One byte more, for the NUL that sm__adopt() adds.
    return sm__reallocate(old_size ? block : NULL, size + 1);
}

sm_bytes sm__adopt(sm_bytes from_host) {
    if (from_host.size == 0) return sm_text("");
    char *data = sm__keep((void *)from_host.data);
    data[from_host.size] = '\0';
    return from_host;
}

static void begin_attempt(void) {
    static bool begun;
    // An attempt can be stopped at any moment, and its log should hold all that it printed until then.
    if (!begun) setvbuf(stdout, NULL, _IOLBF, 0);
    begun = true;
}

static void free_attempt(void) {
    sm__forget_children();
    sm__free_kept();
}

EXPORT("sandmill:plugin/executor@1.0.0#describe") const sm_bytes *sm__export_describe(void) {
    static sm_bytes manifest;
    manifest = sm__manifest(&sandmill_plugin);
    return &manifest;
}

EXPORT("cabi_post_sandmill:plugin/executor@1.0.0#describe") void sm__after_describe(const sm_bytes *manifest) {
    (void)manifest;
    free_attempt();
}

EXPORT("sandmill:plugin/executor@1.0.0#execute") sm_outcome sm__export_execute(const char *name, size_t size) {
    begin_attempt();
    sm_outcome outcome = sm__execute(&sandmill_plugin, sm__adopt((sm_bytes){name, size}).data);
    fflush(stdout);
    return outcome;
}

EXPORT("cabi_post_sandmill:plugin/executor@1.0.0#execute") void sm__after_execute(sm_outcome outcome) {
    (void)outcome;
    free_attempt();
}

EXPORT("sandmill:plugin/cancel-hook@1.0.0#on-cancel") void sm__export_on_cancel(const char *name, size_t size) {
    begin_attempt();
    const char *executor = sm__adopt((sm_bytes){name, size}).data;
    if (sandmill_plugin.on_cancel) sandmill_plugin.on_cancel(executor);
    fflush(stdout);
    free_attempt();
}
