/* A growable queue of bytes. A zeroed buffer is empty; its holder calls buffer_free. */
#ifndef HEARTH_BASE_BUFFER_H
#define HEARTH_BASE_BUFFER_H

#include <stdarg.h>

#include "hearth/base/slice.h"

struct buffer {
    char *data;
    size_t start; /* bytes before this are consumed */
    size_t end;
    size_t capacity;
};

static inline size_t buffer_length(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

/* Valid until the buffer next changes. */
static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return buffer->data ? (struct slice){buffer->data + buffer->start, buffer_length(buffer)}
                        : SLICE("");
}

static inline void buffer_clear(struct buffer *buffer)
{
    buffer->start = buffer->end = 0;
}

void buffer_grow(struct buffer *buffer, size_t room);

/* Returns space for `room` more bytes. The caller adds what it wrote to `end`. */
static inline char *buffer_reserve(struct buffer *buffer, size_t room)
{
    if (!buffer->data || buffer->capacity - buffer->end < room)
        buffer_grow(buffer, room);
    return buffer->data + buffer->end;
}

static inline void buffer_append(struct buffer *buffer, struct slice bytes)
{
    if (bytes.length == 0)
        return;
    memcpy(buffer_reserve(buffer, bytes.length), bytes.data, bytes.length);
    buffer->end += bytes.length;
}

static inline void buffer_consume(struct buffer *buffer, size_t count)
{
    buffer->start += count;
    if (buffer->start == buffer->end)
        buffer_clear(buffer);
}

/* Appends all of `from` and frees it, without a copy when `buffer` is empty. */
void buffer_move(struct buffer *buffer, struct buffer *from);

void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

/* Leaves the buffer empty and usable. */
void buffer_free(struct buffer *buffer);

#endif
