// The parts of the SDK that need no host. The conformance guest covers the rest.
#undef NDEBUG
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../sandmill/internal.h"

static bool is(sm_bytes bytes, const char *text) {
    return bytes.data && bytes.size == strlen(text) && strcmp(bytes.data, text) == 0;
}

static sm_bytes member(const char *json, const char *key) {
    return sm_json_member(sm_text(json), key);
}

static sm_bytes string(const char *json) {
    return sm_json_string(sm_text(json));
}

static void members_are_found_at_the_top_level_only(void) {
    const char *json = " {\"inner\" : {\"a\": [1, \"}\\\"\"]} ,\n\"a\":2,\"\\u0062\":\"x\\\\\",\"c\":1,\"c\":3}";
    assert(is(member(json, "inner"), "{\"a\": [1, \"}\\\"\"]}"));
    assert(is(member(json, "a"), "2"));
    assert(is(member(json, "b"), "\"x\\\\\""));
    assert(is(member(json, "c"), "3"));
    assert(!member(json, "in").data && !member("{}", "a").data && !member("[1]", "a").data && !member(NULL, "a").data);
}

static void items_are_found_by_index(void) {
    sm_bytes array = sm_text("[1, [2, 3], \"a,b\"]");
    assert(is(sm_json_item(array, 1), "[2, 3]") && is(sm_json_item(array, 2), "\"a,b\""));
    assert(!sm_json_item(array, 3).data && !sm_json_item(sm_text("[]"), 0).data);
}

static void strings_are_unescaped(void) {
    assert(is(string("\"\""), ""));
    assert(is(string("\"\\\"\\\\\\/\\b\\f\\n\\r\\t\""), "\"\\/\b\f\n\r\t"));
    assert(is(string("\"\\u0041\\u00e9\\u20AC\\ud83d\\ude00é\""), "Aé€😀é"));
    assert(is(string("\"\\ud83dx\\ude00\""), "\uFFFDx\uFFFD"));
    assert(!string("1").data && !string("\"open").data && !string("\"\\x\"").data && !string("\"\\u12\"").data);
}

static void other_values_give_the_fallback(void) {
    assert(sm_json_number(sm_text(" -1.5e2"), 0) == -150);
    assert(sm_json_number(sm_text("\"1\""), 7) == 7 && sm_json_number(sm_text("null"), 7) == 7);
    assert(sm_json_number(sm_text("1-"), 7) == 7 && sm_json_number(sm_text(NULL), 7) == 7);
    assert(sm_json_bool(sm_text("true"), false) && !sm_json_bool(sm_text("false"), true));
    assert(sm_json_bool(sm_text("0"), true) && !sm_json_bool(sm_text(NULL), false));
}

static void every_byte_survives_quoting(void) {
    char all[256];
    for (size_t i = 0; i < sizeof all; i++) all[i] = (char)i;
    sm_bytes back = string(sm_json_quote((sm_bytes){all, sizeof all}));
    assert(back.size == sizeof all && memcmp(back.data, all, sizeof all) == 0);
    assert(is(sm_text(sm_json_quote(sm_text("a\"\n"))), "\"a\\\"\\u000a\""));
    assert(is(sm_text(sm_json_quote(sm_text(NULL))), "null"));
}

// Each piece is in a block of its exact size, so the address sanitizer sees a read past its end.
static void no_piece_of_a_document_is_overrun(void) {
    const char *json = "{\"k\\u0065y\":[\"\\ud83d\\ude00\\\\\",{\"a\":-1e3},true],\"key\":\"\\n\"}";
    for (size_t start = 0; json[start]; start++) {
        for (size_t size = 1; start + size <= strlen(json); size++) {
            sm_bytes piece = {memcpy(sm_alloc(size), json + start, size), size};
            assert(sm_json_member(piece, "key").size < size && sm_json_item(piece, 1).size < size);
            assert(sm_json_string(piece).size < size);
            sm_json_number(piece, sm_json_bool(piece, false));
        }
    }
}

static const char *any_of(const char *const *choices, size_t count) {
    return choices[(size_t)rand() % count];
}
#define ANY_OF(...) any_of((const char *[]){__VA_ARGS__}, sizeof(const char *[]){__VA_ARGS__} / sizeof(char *))
#define ANY_SPACE ANY_OF("", "", " ", "\r\n\t")

static void append_any_json(char *out, int depth) {
    if (depth == 0 || rand() % 3 == 0) {
        strcat(out, ANY_OF("-1.5e3", "null", "true", "\"\"", "\"\\\\\"", "\"\\\"]}\"", "\"[{,: \"", "\"é\\u00e9\""));
        return;
    }
    bool is_object = rand() % 2;
    strcat(out, is_object ? "{" : "[");
    for (int left = rand() % 4; left > 0; left--) {
        strcat(strcat(out, ANY_SPACE), is_object ? ANY_OF("\"key\":", "\"}\" : ") : "");
        append_any_json(out, depth - 1);
        strcat(strcat(out, ANY_SPACE), left > 1 ? "," : "");
    }
    strcat(out, is_object ? "}" : "]");
}

static void any_value_is_found_whole_among_any_others(void) {
    srand(1);
    for (int round = 0; round < 2000; round++) {
        char wanted[2000] = "", other[2000] = "", json[7000];
        append_any_json(wanted, 3);
        append_any_json(other, 3);
        snprintf(json, sizeof json, "[%s,%s%s%s,%s]", other, ANY_SPACE, wanted, ANY_SPACE, other);
        assert(is(sm_json_item(sm_text(json), 1), wanted) && !sm_json_item(sm_text(json), 3).data);
        snprintf(json, sizeof json, "{\"a\":%s,\"key\":%s%s%s,\"b\":%s}", other, ANY_SPACE, wanted, ANY_SPACE, other);
        assert(is(member(json, "key"), wanted));
    }
}

static sm_outcome from_the_stack(void) {
    char result[] = "done";
    return sm_complete(sm_text(result));
}

static sm_outcome nothing(void) {
    return NULL;
}

static const sm_executor executors[] = {
    {.name = "main", .run = from_the_stack, .description = "Says \"done\"", .defaults = SM_JSON({"ttl": "1s"})},
    {.name = "broken", .run = nothing},
    {0},
};
static const sm_plugin plugin = {.version = "1.0.0", .executors = executors};

static void the_manifest_lists_each_executor(void) {
    sm_bytes manifest = sm__manifest(&plugin), listed = sm_json_member(manifest, "executors");
    sm_bytes first = sm_json_member(listed, "main");
    assert(is(sm_json_member(manifest, "version"), "\"1.0.0\"") && sm_json_member(listed, "broken").data);
    assert(is(sm_json_string(sm_json_member(first, "description")), "Says \"done\""));
    assert(is(sm_json_member(first, "defaults"), "{\"ttl\": \"1s\"}"));
}

static void executors_are_chosen_by_name(void) {
    sm_outcome done = sm__execute(&plugin, "main"), unknown = sm__execute(&plugin, "other");
    assert(done->kind == SM_COMPLETED && is(done->content, "done"));
    assert(unknown->kind == SM_FAILED && is(unknown->content, "no executor is named other"));
    assert(sm__execute(&plugin, "broken")->kind == SM_FAILED);
}

static void a_retry_may_name_its_wait(void) {
    sm_outcome soon = sm_retry_after(0, "try %d", 2);
    assert(soon->kind == SM_RETRYABLE && soon->has_after_ms && is(soon->content, "try 2"));
    assert(!sm_retry("again")->has_after_ms);
}

static void items_are_taken_in_turn(void) {
    sm_bytes array = sm_text(" [[1], \"]\" ,3] [4]"), empty = sm_text("[]"), absent = sm_text(NULL);
    assert(is(sm_json_next(&array), "[1]") && is(sm_json_next(&array), "\"]\"") && is(sm_json_next(&array), "3"));
    assert(!sm_json_next(&array).data && !sm_json_next(&empty).data && !sm_json_next(&absent).data);
}

static void a_message_is_always_utf8(void) {
    assert(is(sm_fail("é€😀 %.2s", "€")->content, "é€😀 ??"));
    assert(is(sm_retry("\xC0\x80 \xED\xA0\x80 \xF4\x90\x80\x80")->content, "?? ??? ????"));
    assert(is(sm_suspend("caf\xE9")->content, "caf?"));
    assert(is(sm_json_member(sm__manifest(&(sm_plugin){.description = "caf\xE9"}), "description"), "\"caf?\""));
}

int main(void) {
    items_are_taken_in_turn();
    a_message_is_always_utf8();
    members_are_found_at_the_top_level_only();
    items_are_found_by_index();
    strings_are_unescaped();
    other_values_give_the_fallback();
    every_byte_survives_quoting();
    no_piece_of_a_document_is_overrun();
    any_value_is_found_whole_among_any_others();
    the_manifest_lists_each_executor();
    executors_are_chosen_by_name();
    a_retry_may_name_its_wait();
    sm__free_kept();
    puts("C SDK tests passed");
}
