// Memory that lasts for one attempt.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

static void **kept;
static size_t kept_count, kept_capacity;

void *sm__reallocate(void *block, size_t size) {
    block = realloc(block, size ? size : 1);
    if (!block) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return block;
}

void *sm__keep(void *block) {
    if (kept_count == kept_capacity) {
        kept_capacity = kept_capacity ? 2 * kept_capacity : 16;
        kept = sm__reallocate(kept, kept_capacity * sizeof *kept);
    }
    return kept[kept_count++] = block;
}

void sm__free_kept(void) {
    while (kept_count > 0) free(kept[--kept_count]);
}

void *sm_alloc(size_t size) {
    return sm__keep(sm__reallocate(NULL, size));
}

sm_bytes sm__copy(sm_bytes bytes) {
    char *copy = sm_alloc(bytes.size + 1);
    if (bytes.size > 0) memcpy(copy, bytes.data, bytes.size);
    copy[bytes.size] = '\0';
    return (sm_bytes){copy, bytes.size};
}

sm_bytes sm_text(const char *text) {
    return (sm_bytes){text, text ? strlen(text) : 0};
}

sm_bytes sm__vformat(const char *format, va_list arguments) {
    va_list again;
    va_copy(again, arguments);
    int size = vsnprintf(NULL, 0, format, again);
    va_end(again);
    if (size < 0) {
        fprintf(stderr, "cannot format \"%s\"\n", format);
        abort();
    }
    char *text = sm_alloc((size_t)size + 1);
    vsnprintf(text, (size_t)size + 1, format, arguments);
    return (sm_bytes){text, (size_t)size};
}

sm_bytes sm_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    sm_bytes text = sm__vformat(format, arguments);
    va_end(arguments);
    return text;
}
