// Enough JSON to pick values out of a payload and to quote text. No function reads past the bytes that it is given.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

static const sm_bytes ABSENT = {NULL, 0};
static const char ESCAPES[] = "\"\\/bfnrt", ESCAPED[] = "\"\\/\b\f\n\r\t";

static bool is_one_of(char letter, const char *letters) {
    return letter != '\0' && strchr(letters, letter);
}

static sm_bytes advance(sm_bytes *rest, size_t size) {
    sm_bytes passed = {rest->data, size};
    *rest = (sm_bytes){rest->data + size, rest->size - size};
    return passed;
}

static void skip_space(sm_bytes *rest) {
    while (rest->size > 0 && is_one_of(*rest->data, " \t\r\n")) advance(rest, 1);
}

static bool take_mark(sm_bytes *rest, char mark) {
    skip_space(rest);
    if (rest->size == 0 || *rest->data != mark) return false;
    advance(rest, 1);
    return true;
}

// Counts brackets instead of recursing, so that deep nesting cannot overflow the stack.
static sm_bytes take_value(sm_bytes *rest) {
    skip_space(rest);
    size_t size = 0, depth = 0;
    bool in_string = false;
    for (; size < rest->size; size++) {
        char letter = rest->data[size];
        if (in_string) {
            if (letter == '\\') size++;
            in_string = letter != '"';
        } else if (depth == 0 && is_one_of(letter, ",:]} \t\r\n")) {
            break;
        } else {
            in_string = letter == '"';
            if (is_one_of(letter, "[{")) depth++;
            if (is_one_of(letter, "]}")) depth--;
        }
    }
    return size == 0 || depth > 0 || in_string ? ABSENT : advance(rest, size);
}

static bool equals(sm_bytes bytes, const char *text) {
    return bytes.data && bytes.size == strlen(text) && memcmp(bytes.data, text, bytes.size) == 0;
}

static bool is_key(sm_bytes json, const char *key) {
    if (json.size < 2 || *json.data != '"') return false;
    bool has_escapes = memchr(json.data, '\\', json.size);
    return equals(has_escapes ? sm_json_string(json) : (sm_bytes){json.data + 1, json.size - 2}, key);
}

sm_bytes sm_json_member(sm_bytes object, const char *key) {
    // Of two members with one key the last counts, as it does when the host checks the schema.
    sm_bytes found = ABSENT;
    for (char before = '{'; take_mark(&object, before); before = ',') {
        sm_bytes name = take_value(&object);
        if (!take_mark(&object, ':')) break;
        sm_bytes value = take_value(&object);
        if (is_key(name, key)) found = value;
    }
    return found.data ? sm__copy(found) : ABSENT;
}

sm_bytes sm_json_next(sm_bytes *array) {
    sm_bytes item = take_mark(array, '[') || take_mark(array, ',') ? take_value(array) : ABSENT;
    if (!item.data) *array = ABSENT;
    return item.data ? sm__copy(item) : ABSENT;
}

sm_bytes sm_json_item(sm_bytes array, size_t index) {
    for (char before = '['; take_mark(&array, before); before = ',') {
        sm_bytes item = take_value(&array);
        if (!item.data) break;
        if (index-- == 0) return sm__copy(item);
    }
    return ABSENT;
}

// The code unit of a \uXXXX escape at the start of `text`, or -1.
static long code_unit(sm_bytes text) {
    if (text.size < 6 || memcmp(text.data, "\\u", 2) != 0) return -1;
    char digits[5] = {0};
    memcpy(digits, text.data + 2, 4);
    return strspn(digits, "0123456789abcdefABCDEF") == 4 ? strtol(digits, NULL, 16) : -1;
}

static long take_code_point(sm_bytes *rest) {
    long first = code_unit(*rest);
    advance(rest, 6);
    if (first < 0xD800 || first > 0xDFFF) return first;
    long second = code_unit(*rest);
    if (first > 0xDBFF || second < 0xDC00 || second > 0xDFFF) return 0xFFFD;
    advance(rest, 6);
    return 0x10000 + ((first - 0xD800) << 10) + (second - 0xDC00);
}

static char *put_utf8(char *out, long point) {
    static const unsigned char LEADS[] = {0x00, 0xC0, 0xE0, 0xF0};
    int following = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    *out++ = (char)(LEADS[following] | point >> (6 * following));
    while (following-- > 0) *out++ = (char)(0x80 | (point >> (6 * following) & 0x3F));
    return out;
}

sm_bytes sm_json_string(sm_bytes json) {
    if (!take_mark(&json, '"')) return ABSENT;
    char *text = sm_alloc(json.size + 1), *out = text;
    while (json.size > 0 && *json.data != '"') {
        if (*json.data != '\\') {
            *out++ = *advance(&json, 1).data;
        } else if (code_unit(json) >= 0) {
            out = put_utf8(out, take_code_point(&json));
        } else if (json.size >= 2 && is_one_of(json.data[1], ESCAPES)) {
            *out++ = ESCAPED[strchr(ESCAPES, advance(&json, 2).data[1]) - ESCAPES];
        } else {
            return ABSENT;
        }
    }
    *out = '\0';
    return json.size > 0 ? (sm_bytes){text, (size_t)(out - text)} : ABSENT;
}

double sm_json_number(sm_bytes json, double otherwise) {
    sm_bytes digits = sm__copy(take_value(&json));
    if (digits.size == 0 || strspn(digits.data, "0123456789+-.eE") != digits.size) return otherwise;
    char *end;
    double number = strtod(digits.data, &end);
    return *end == '\0' ? number : otherwise;
}

bool sm_json_bool(sm_bytes json, bool otherwise) {
    sm_bytes word = take_value(&json);
    return otherwise ? !equals(word, "false") : equals(word, "true");
}

const char *sm_json_quote(sm_bytes text) {
    if (!text.data) return "null";
    size_t size = sizeof "\"\"";
    for (size_t i = 0; i < text.size; i++) size += (unsigned char)text.data[i] < ' ' ? 6 : 2;
    char *json = sm_alloc(size), *out = json;
    *out++ = '"';
    for (size_t i = 0; i < text.size; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (byte < ' ') {
            out += sprintf(out, "\\u%04x", byte);
            continue;
        }
        if (byte == '"' || byte == '\\') *out++ = '\\';
        *out++ = (char)byte;
    }
    strcpy(out, "\"");
    return json;
}
