#include "hearth/base/buffer_queue.h"

#include "hearth/base/memory.h"

#define FULL_TAIL MEBIBYTE

struct sealed_buffer {
    struct sealed_buffer *next;
    struct buffer bytes;
};

struct buffer *buffer_queue_tail(struct buffer_queue *queue)
{
    if (buffer_length(&queue->tail) >= FULL_TAIL) {
        struct sealed_buffer *sealed = memory_allocate(sizeof *sealed);
        *sealed = (struct sealed_buffer){NULL, queue->tail};
        *(queue->first ? &queue->last->next : &queue->first) = sealed;
        queue->last = sealed;
        queue->sealed_length += buffer_length(&sealed->bytes);
        queue->tail = (struct buffer){0};
    }
    return &queue->tail;
}

struct slice buffer_queue_front(const struct buffer_queue *queue)
{
    return buffer_slice(queue->first ? &queue->first->bytes : &queue->tail);
}

void buffer_queue_consume(struct buffer_queue *queue, size_t count)
{
    struct sealed_buffer *sealed = queue->first;
    buffer_consume(sealed ? &sealed->bytes : &queue->tail, count);
    queue->sealed_length -= sealed ? count : 0;
    if (sealed && buffer_length(&sealed->bytes) == 0) {
        queue->first = sealed->next;
        buffer_free(&sealed->bytes);
        free(sealed);
    }
}

void buffer_queue_free(struct buffer_queue *queue)
{
    while (queue->first)
        buffer_queue_consume(queue, buffer_queue_front(queue).length);
    buffer_free(&queue->tail);
}
