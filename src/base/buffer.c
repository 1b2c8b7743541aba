#include "hearth/base/buffer.h"

#include <stdio.h>

#include "hearth/base/memory.h"

enum {
    SMALLEST_CAPACITY = 64
};

void buffer_grow(struct buffer *buffer, size_t room)
{
    size_t length = buffer_length(buffer);
    /* Sliding only when it frees as much as it copies keeps appends linear overall. */
    if (buffer->data && buffer->start >= length) {
        memmove(buffer->data, buffer->data + buffer->start, length);
        buffer->start = 0;
        buffer->end = length;
        if (buffer->capacity - length >= room)
            return;
    }
    size_t capacity = buffer->capacity ? buffer->capacity * 2 : SMALLEST_CAPACITY;
    if (capacity < buffer->end + room)
        capacity = buffer->end + room;
    buffer->data = memory_resize(buffer->data, capacity);
    buffer->capacity = capacity;
}

void buffer_move(struct buffer *buffer, struct buffer *from)
{
    if (buffer_length(buffer) == 0 && buffer->capacity < buffer_length(from)) {
        struct buffer empty = *buffer;
        *buffer = *from;
        *from = empty;
    } else {
        buffer_append(buffer, buffer_slice(from));
    }
    buffer_free(from);
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(NULL, 0, format, again);
    va_end(again);
    if (length <= 0)
        return;
    size_t room = (size_t)length + 1;
    vsnprintf(buffer_reserve(buffer, room), room, format, arguments);
    buffer->end += (size_t)length;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
