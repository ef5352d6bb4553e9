// Shared by the SDK's own files. Plugins do not include it.
#ifndef SANDMILL_INTERNAL_H
#define SANDMILL_INTERNAL_H

#include <stdarg.h>

#include "sandmill.h"

// The contract's `outcome`, as the component model lays it out in 32-bit memory.
struct sm_ending {
    enum __attribute__((packed)) { SM_COMPLETED, SM_NEXT_STAGE, SM_SUSPEND, SM_SNOOZE, SM_RETRYABLE, SM_FAILED } kind;
    union {
        sm_bytes content;
        uint64_t snooze_ms;
    };
    bool has_after_ms;
    uint64_t after_ms;
};

// realloc() that aborts when memory runs out.
void *sm__reallocate(void *block, size_t size);
// Has a block from malloc() freed when the attempt ends.
void *sm__keep(void *block);
void sm__free_kept(void);
sm_bytes sm__copy(sm_bytes bytes);
// Puts a ? for each byte that is not UTF-8. The host traps on such text, and "%.40s" can cut a character.
void sm__mend_utf8(char *text, size_t size);
// The text itself, or a mended copy if it needs one. Copies last for the attempt, which may spawn many tasks.
sm_bytes sm__utf8(const char *text);
sm_bytes sm__vformat(const char *format, va_list arguments);

sm_bytes sm__manifest(const sm_plugin *plugin);
sm_outcome sm__execute(const sm_plugin *plugin, const char *name);

// Takes over bytes that the host has written through cabi_realloc().
sm_bytes sm__adopt(sm_bytes from_host);
void sm__forget_children(void);

#endif
