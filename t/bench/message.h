/*
 * The benchmark's requests and replies. Each kind has a fixed length and differs only in its key,
 * so it is built once and then stamped. A value begins and ends with its key, which shows a reply
 * that belongs to another request. The holder of a message calls message_free.
 */
#ifndef HEARTH_BENCH_MESSAGE_H
#define HEARTH_BENCH_MESSAGE_H

#include "hearth/base/buffer.h"

/* A prefix, a colon and digits. With "key", that is how redis-benchmark names its keys. */
enum {
    KEY_LENGTH = 16
};

#define HASH_FIELD "$5\r\nfield\r\n"

struct key {
    char text[KEY_LENGTH];
};

struct message {
    struct buffer bytes;
    size_t key_offsets[3];
    size_t key_count;
};

/* Key number zero of a prefix, and any other of the same. The number must fit after the colon. */
struct key message_first_key(const char *prefix);
struct key message_key(struct key first, uint32_t number);

/* These start out stamped with key number zero. A value is at least KEY_LENGTH bytes. */
struct message message_get(void);
struct message message_value(size_t value_size);
/* `expire_at` is in Unix milliseconds, or zero for never. */
struct message message_set(size_t value_size, uint64_t expire_at);
/* The key between two texts, and the value after one, for the other reads and their replies. */
struct message message_around_key(const char *before, const char *after);
struct message message_before_value(const char *before, size_t value_size);
struct message message_hset(size_t value_size);
void message_free(struct message *message);

/* Valid until the message is next stamped. */
static inline struct slice message_stamp(struct message *message, const struct key *key)
{
    for (size_t i = 0; i < message->key_count; i++)
        memcpy(message->bytes.data + message->key_offsets[i], key->text, KEY_LENGTH);
    return buffer_slice(&message->bytes);
}

#endif
