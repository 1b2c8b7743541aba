/*
 * Output that waits to be written: a queue of buffers, so that a large backlog is never copied
 * to make room, and is freed as it goes. A zeroed queue is empty; its holder calls
 * buffer_queue_free.
 */
#ifndef HEARTH_BASE_BUFFER_QUEUE_H
#define HEARTH_BASE_BUFFER_QUEUE_H

#include "hearth/base/buffer.h"

struct buffer_queue {
    struct buffer tail; /* the only one that is appended to */
    struct sealed_buffer *first;
    struct sealed_buffer *last;
    size_t sealed_length;
};

static inline size_t buffer_queue_length(const struct buffer_queue *queue)
{
    return queue->sealed_length + buffer_length(&queue->tail);
}

/* Where to append. It may have no storage yet. */
struct buffer *buffer_queue_tail(struct buffer_queue *queue);

/* The oldest bytes. Empty only if the queue is. */
struct slice buffer_queue_front(const struct buffer_queue *queue);
/* At most as many as buffer_queue_front has. */
void buffer_queue_consume(struct buffer_queue *queue, size_t count);

void buffer_queue_free(struct buffer_queue *queue);

#endif
