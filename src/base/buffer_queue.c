#include "hearth/base/buffer_queue.h"

#include "hearth/base/memory.h"

#define FULL_TAIL MEBIBYTE

struct sealed_buffer {
    struct sealed_buffer *next;
    struct buffer bytes;
};

struct buffer *spool_tail(struct spool *spool)
{
    if (buffer_length(&spool->tail) >= FULL_TAIL) {
        struct sealed_buffer *sealed = memory_allocate(sizeof *sealed);
        *sealed = (struct sealed_buffer){NULL, spool->tail};
        *(spool->first ? &spool->last->next : &spool->first) = sealed;
        spool->last = sealed;
        spool->sealed_length += buffer_length(&sealed->bytes);
        spool->tail = (struct buffer){0};
    }
    return &spool->tail;
}

struct slice spool_front(const struct spool *spool)
{
    return buffer_slice(spool->first ? &spool->first->bytes : &spool->tail);
}

void spool_consume(struct spool *spool, size_t count)
{
    struct sealed_buffer *sealed = spool->first;
    buffer_consume(sealed ? &sealed->bytes : &spool->tail, count);
    spool->sealed_length -= sealed ? count : 0;
    if (sealed && buffer_length(&sealed->bytes) == 0) {
        spool->first = sealed->next;
        buffer_free(&sealed->bytes);
        free(sealed);
    }
}

void spool_free(struct spool *spool)
{
    while (spool->first)
        spool_consume(spool, spool_front(spool).length);
    buffer_free(&spool->tail);
}
