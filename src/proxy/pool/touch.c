#include "hearth/proxy/pool/touch.h"

#include "hearth/proxy/pool/shared_link.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/control.h"

/* One hit in 200, on average, is passed on. */
enum {
    FEWEST_HITS_PER_TOUCH = 120,
    MOST_HITS_PER_TOUCH = 280,
    TOUCH_BATCH = 64
};

static void on_touched(void *context, struct slice reply)
{
    struct scope *scope = context;
    if (scope->stored && resp_error_is(reply, "NOPERM"))
        scope->stored->rights.touches_denied = true;
}

void touch_flush(struct scope *scope)
{
    if (scope->touch_count && scope->current) {
        struct buffer command = {0};
        resp_write_array(&command, 1 + scope->touch_count);
        resp_write_bulk(&command, SLICE("TOUCH"));
        buffer_append(&command, buffer_slice(&scope->touches));
        control_send_bytes(scope->current->link, on_touched, scope, buffer_slice(&command));
        scope->proxy->counters.touched_keys += scope->touch_count;
        tally_add(&scope->node->tally, TRAFFIC_TOUCHES, scope->touch_count);
        buffer_free(&command);
    }
    buffer_clear(&scope->touches);
    scope->touch_count = 0;
}

void touch_sample(struct scope *scope, struct slice key)
{
    struct proxy *proxy = scope->proxy;
    proxy->pool.hits_until_touch =
        FEWEST_HITS_PER_TOUCH +
        (unsigned)random_below(&proxy->random, MOST_HITS_PER_TOUCH - FEWEST_HITS_PER_TOUCH);
    if (!proxy->config->upstream_touch || scope->profile.no_touch ||
        scope->stored->rights.touches_denied)
        return;
    resp_write_bulk(&scope->touches, key);
    /* A batch that spans slots would be refused. */
    if (++scope->touch_count == TOUCH_BATCH || proxy->routing->has_slots)
        touch_flush(scope);
}
