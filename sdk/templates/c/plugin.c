#include "sandmill/sandmill.h"

static sm_outcome greet(void) {
    const char *name = sm_json_string(sm_json_member(sm_payload(), "name")).data;
    if (name && !*name) return sm_fail("the name is empty");
    sm_bytes greeting = sm_format("Hello, %s!", name ? name : "world");
    return sm_complete(sm_format("{\"greeting\":%s}", sm_json_quote(greeting)));
}

static const sm_executor executors[] = {
    {
        .name = "main",
        .run = greet,
        .description = "Greets someone by name",
        .payload_schema = SM_JSON({"type": "object", "properties": {"name": {"type": "string"}}}),
    },
    {0},
};

const sm_plugin sandmill_plugin = {.version = "0.1.0", .executors = executors};
