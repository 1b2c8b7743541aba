#include "message.h"

#include <inttypes.h>
#include <stdio.h>

#include "hearth/base/random.h"

struct key message_first_key(const char *prefix)
{
    struct key key;
    size_t length = strnlen(prefix, KEY_LENGTH - 1);
    memset(key.text, '0', KEY_LENGTH);
    memcpy(key.text, prefix, length);
    key.text[length] = ':';
    return key;
}

struct key message_key(struct key first, uint32_t number)
{
    struct key key = first;
    for (size_t i = KEY_LENGTH; number > 0; number /= 10)
        key.text[--i] = (char)('0' + number % 10);
    return key;
}

/* Appends a bulk string with room for the key at each end, and no period in between. */
static void append_bulk(struct message *message, size_t size)
{
    struct buffer *bytes = &message->bytes;
    buffer_printf(bytes, "$%zu\r\n", size);
    message->key_offsets[message->key_count++] = bytes->end;
    if (size > KEY_LENGTH)
        message->key_offsets[message->key_count++] = bytes->end + size - KEY_LENGTH;

    struct random random = {0};
    char *letters = buffer_reserve(bytes, size);
    for (size_t i = 0; i < size; i++)
        letters[i] = (char)('a' + random_below(&random, 26));
    bytes->end += size;
    buffer_append(bytes, SLICE("\r\n"));

    struct key first = message_first_key("key");
    message_stamp(message, &first);
}

struct message message_around_key(const char *before, const char *after)
{
    struct message message = {0};
    buffer_append(&message.bytes, slice_of(before));
    append_bulk(&message, KEY_LENGTH);
    buffer_append(&message.bytes, slice_of(after));
    return message;
}

struct message message_before_value(const char *before, size_t value_size)
{
    struct message message = {0};
    buffer_append(&message.bytes, slice_of(before));
    append_bulk(&message, value_size);
    return message;
}

struct message message_get(void)
{
    return message_around_key("*2\r\n$3\r\nGET\r\n", "");
}

struct message message_value(size_t value_size)
{
    return message_before_value("", value_size);
}

struct message message_hset(size_t value_size)
{
    struct message message = message_around_key("*4\r\n$4\r\nHSET\r\n", HASH_FIELD);
    append_bulk(&message, value_size);
    return message;
}

struct message message_set(size_t value_size, uint64_t expire_at)
{
    struct message message = {0};
    buffer_printf(&message.bytes, "*%d\r\n$3\r\nSET\r\n", expire_at ? 5 : 3);
    append_bulk(&message, KEY_LENGTH);
    append_bulk(&message, value_size);
    if (expire_at) {
        char digits[24];
        int length = snprintf(digits, sizeof digits, "%" PRIu64, expire_at);
        buffer_printf(&message.bytes, "$4\r\nPXAT\r\n$%d\r\n%s\r\n", length, digits);
    }
    return message;
}

void message_free(struct message *message)
{
    buffer_free(&message->bytes);
}
