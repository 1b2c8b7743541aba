/*
 * Hits never reach the upstream, whose own eviction would take the hottest keys for idle ones. So
 * a sample of them is passed on as TOUCH. Each scope holds its own batch.
 */
#ifndef HEARTH_PROXY_POOL_TOUCH_H
#define HEARTH_PROXY_POOL_TOUCH_H

#include "hearth/proxy/pool/scope.h"

/* The slow path of touch_note_hit. */
void touch_sample(struct scope *scope, struct slice key);
void touch_flush(struct scope *scope);

static inline void touch_note_hit(struct scope *scope, struct slice key)
{
    if (scope->proxy->pool.hits_until_touch-- == 0)
        touch_sample(scope, key);
}

#endif
