/*
 * Output that waits to be written: a queue of buffers, so that a large backlog is never copied
 * to make room, and is freed as it goes. A zeroed spool is empty; its holder calls spool_free.
 */
#ifndef HEARTH_BASE_BUFFER_QUEUE_H
#define HEARTH_BASE_BUFFER_QUEUE_H

#include "hearth/base/buffer.h"

struct spool {
    struct buffer tail; /* the only one that is appended to */
    struct sealed_buffer *first;
    struct sealed_buffer *last;
    size_t sealed_length;
};

static inline size_t spool_length(const struct spool *spool)
{
    return spool->sealed_length + buffer_length(&spool->tail);
}

/* Where to append. It may have no storage yet. */
struct buffer *spool_tail(struct spool *spool);

/* The oldest bytes. Empty only if the spool is. */
struct slice spool_front(const struct spool *spool);
/* At most as many as spool_front has. */
void spool_consume(struct spool *spool, size_t count);

void spool_free(struct spool *spool);

#endif
