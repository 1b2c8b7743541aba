#include "hearth/proxy/client/cork.h"

#define LONGEST_CORK (2 * MILLISECOND)
/* More takes several packets anyway. */
#define MOST_CORKED_BYTES (16 * KIBIBYTE)
/* While the upstream is further away than a cork lasts, waiting would save nothing. */
#define PAUSE_WHEN_VAIN SECOND
enum {
    MOST_CREDIT = 1024
};

static bool is_worth_holding(const struct client *client)
{
    return client->queue.oldest && !client->queue.blocked && !client->session.upstream_state &&
           stream_unsent(client->stream) < MOST_CORKED_BYTES;
}

void cork_end(struct client *client)
{
    if (list_is_empty(&client->cork.place))
        return;
    list_remove(&client->cork.place);
    stream_cork(client->stream, false);
}

static void on_timer(void *context)
{
    struct corks *corks = context;
    uint64_t now = clock_now();
    corks->is_timing = false;
    LIST_EACH(client, &corks->clients, struct client, cork.place) {
        if (now < client->cork.since + LONGEST_CORK) {
            corks->is_timing = true;
            timer_start(&corks->timer, client->cork.since + LONGEST_CORK - now);
            return;
        }
        cork_end(client);
        if (corks->credit > 0)
            corks->credit--;
        else
            corks->paused_until = now + PAUSE_WHEN_VAIN;
    }
}

void cork_begin(struct client *client)
{
    struct proxy *proxy = client->proxy;
    struct corks *corks = &proxy->corks;
    cork_end(client);
    if (!is_worth_holding(client) || proxy->now < corks->paused_until ||
        (client->queue.count == 1 && stream_unsent(client->stream) == 0))
        return;
    client->cork.since = proxy->now;
    list_append(&corks->clients, &client->cork.place);
    stream_cork(client->stream, true);
    if (!corks->is_timing)
        timer_start(&corks->timer, LONGEST_CORK);
    corks->is_timing = true;
}

/* A client that sends more is not waiting for the whole of what it sent before. */
void cork_review(struct client *client, bool has_new_input)
{
    struct corks *corks = &client->proxy->corks;
    if (list_is_empty(&client->cork.place) || (!has_new_input && is_worth_holding(client)))
        return;
    corks->credit += !client->queue.oldest && corks->credit < MOST_CREDIT;
    cork_end(client);
}

void corks_start(struct proxy *proxy)
{
    list_init(&proxy->corks.clients);
    timer_init(&proxy->corks.timer, proxy->loop, on_timer, &proxy->corks);
}

void corks_stop(struct proxy *proxy)
{
    timer_free(&proxy->corks.timer);
}
