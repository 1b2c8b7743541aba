#include "hearth/proxy/serve.h"

#include <inttypes.h>

#include "hearth/proxy/commands/login.h"
#include "hearth/proxy/commands/pubsub.h"
#include "hearth/proxy/dispatch.h"
#include "hearth/proxy/pool/private_link.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/read/fast_get.h"

/* Beyond any of these, a client's further requests wait. */
#define MOST_BACKLOG (256 * KIBIBYTE)
#define MOST_REQUEST_BYTES (4 * MEBIBYTE)
enum {
    FIRST_WINDOW = 32,
    BATCH_REQUESTS = 1024,
    ROOM_FACTOR = 32
};

/* With this much input waiting for the upstream, the kernel is left to hold the rest. */
#define ENOUGH_INPUT (256 * KIBIBYTE)
#define MOST_INPUT_BEFORE_LOGIN MEBIBYTE

/* Why a batch of requests ended. */
enum stop {
    STOP_FOR_INPUT,
    STOP_FOR_UPSTREAM,
    STOP_FOR_READER,
    STOP_FOR_OTHERS
};

void serve_follow_generation(struct proxy *proxy)
{
    uint64_t generation = proxy->shared->generation;
    if (generation == proxy->cache.generation)
        return;
    proxy->cache.generation = generation;
    proxy->counters.dropped_flushed += shared_links_forget(proxy, NULL);
}

static void refuse_input(struct client *client, const char *problem)
{
    /* The tighter limits do not apply if the upstream needs no login. */
    bool before_login = slice_starts_with(slice_of(problem), SLICE("unauthenticated"));
    if (before_login && client->admission == ADMISSION_UNKNOWN) {
        login_check_anonymous(client);
        return;
    }
    if (client->admission != ADMISSION_FAILED) {
        struct error error;
        error_set(&error, "ERR Protocol error: %s", problem);
        request_answer_error(client, error.text);
        client->proxy->counters.protocol_errors++;
    }
    client_finish(client, problem);
}

/* One fence serves all the input that is there now, however much more comes while it is out. */
static void start_batch(struct client *client, size_t length)
{
    const struct proxy *proxy = client->proxy;
    uint64_t needed =
        proxy->config->consistency == CONSISTENCY_STRICT ? proxy->now : proxy->shared->barrier;
    if (needed > client->fence_after)
        client->fence_after = needed;
    client->batch_left = length;
}

static bool may_run_more(const struct client *client)
{
    return client->state == CLIENT_ACTIVE && !client->holds[HOLD_ALL] &&
           client->request_count < client->window && client->request_bytes < MOST_REQUEST_BYTES;
}

static void move_on(struct client *client, size_t length)
{
    client->batch_left -= length;
    client->awaits_fence = client->miss_counted = false;
}

/* Doubling would copy a huge argument again and again. An announcement alone earns no room. */
static void make_room_for_argument(const struct client *client, struct buffer *input)
{
    size_t length = buffer_length(input);
    size_t wanted = client->parser.awaited + ENOUGH_INPUT;
    if (length > MEBIBYTE && client->parser.awaited > length &&
        input->capacity - input->start < wanted && input->capacity - input->end < length)
        buffer_reserve(input,
                       (wanted < ROOM_FACTOR * length ? wanted : ROOM_FACTOR * length) - length);
}

/* Returns how many requests it answered. */
static size_t run_hits(struct client *client, struct buffer *input, struct fast_get *run)
{
    if (client->batch_left == 0)
        start_batch(client, buffer_length(input));
    size_t length = 0;
    size_t count = fast_get_run(
        run, client, (struct slice){buffer_slice(input).data, client->batch_left}, &length);
    if (count) {
        move_on(client, length);
        buffer_consume(input, length);
    }
    return count;
}

static enum stop run_next(struct client *client, struct buffer *input)
{
    struct proxy *proxy = client->proxy;
    struct resp_request *request = &proxy->parsed;
    struct resp_limits limits = {proxy->config->proto_max_bulk_len, !client->profile.identity};
    enum resp_status status = resp_parse(&client->parser, buffer_slice(input), &limits, request);
    if (status == RESP_INCOMPLETE) {
        make_room_for_argument(client, input);
        return STOP_FOR_INPUT;
    }
    if (status == RESP_INVALID) {
        refuse_input(client, request->problem);
        return STOP_FOR_UPSTREAM;
    }
    if (request->consumed > client->batch_left)
        start_batch(client, buffer_length(input));
    size_t rest = buffer_length(input) - request->consumed;
    bool skipping = client->reply_mode == REPLIES_SKIP;
    if (request->count > 0 && dispatch_request(client, request) == PROGRESS_WAIT)
        return STOP_FOR_UPSTREAM;
    if (skipping)
        client->reply_mode = REPLIES_ON;
    move_on(client, request->consumed);
    buffer_consume(input, buffer_length(input) - rest);
    return STOP_FOR_OTHERS;
}

static enum stop run_batch(struct client *client)
{
    struct buffer *input = stream_input(client->stream);
    if (client->needs_screening && may_run_more(client))
        login_check_anonymous(client);
    enum stop stop = STOP_FOR_OTHERS;
    struct fast_get run;
    fast_get_init(&run);
    for (size_t count = 0; count < BATCH_REQUESTS && stop == STOP_FOR_OTHERS;) {
        if (buffer_length(input) == 0)
            return STOP_FOR_INPUT;
        if (client_backlog(client) > MOST_BACKLOG)
            return STOP_FOR_READER;
        if (!may_run_more(client) || client->needs_screening)
            return STOP_FOR_UPSTREAM;
        if (client->upstream_state & STATE_TUNNEL) {
            listen_feed_tunnel(client);
            return buffer_length(input) ? STOP_FOR_UPSTREAM : STOP_FOR_INPUT;
        }
        size_t hits = run_hits(client, input, &run);
        if (hits == 0)
            stop = run_next(client, input);
        count += hits ? hits : 1;
    }
    return stop;
}

/*
 * Many libraries write a whole pipeline before they read a byte, so a client that is slow to read
 * must still be read from. So must a blocked one, to notice if it hangs up.
 */
static void regulate_input(struct client *client, enum stop stop)
{
    struct proxy *proxy = client->proxy;
    size_t length = buffer_length(stream_input(client->stream));
    bool needs_client =
        stop == STOP_FOR_INPUT || client->blocked || stream_is_congested(client->stream);
    bool paused = client->input_ended || (length > ENOUGH_INPUT && !needs_client);
    stream_pause(client->stream, paused);

    size_t limit = client->profile.identity ? proxy->config->client_query_buffer_limit
                                            : MOST_INPUT_BEFORE_LOGIN;
    if (!paused && length + buffer_length(&client->transaction.commands) > limit) {
        log_write(LOG_WARNING,
                  "client %" PRId64 " (%s) is closed for its waiting input, which exceeds %s",
                  client->info.id, client_info_text(&client->info, INFO_PEER),
                  client->profile.identity ? "client-query-buffer-limit"
                                           : "the limit before login");
        proxy->counters.client_query_buffer_limit_disconnections++;
        client_close(client, "its input passed the limit");
    }
}

static void return_idle_links(struct client *client)
{
    if (!list_is_empty(&client->private_links) && !client->oldest && !client->upstream_state)
        private_link_return_all(client);
}

/* The clock is read after the input was, so no request is taken to have come before it did. */
static void run(struct client *client, uint64_t now)
{
    struct proxy *proxy = client->proxy;
    proxy->now = now;
    serve_follow_generation(proxy);
    return_idle_links(client);
    enum stop stop = run_batch(client);
    return_idle_links(client);

    if (stop == STOP_FOR_OTHERS)
        task_yield(&client->task, proxy->loop);
    /* A tunnel's replies cannot be counted, so the patrol ends it once it has gone quiet. */
    if (stop == STOP_FOR_INPUT && client->input_ended && !client->blocked &&
        !(client->upstream_state & STATE_TUNNEL))
        client_finish(client, "it hung up");
    client->backlogged = stop == STOP_FOR_READER;
    /* Now, to learn whether the client is reading. */
    if (client->backlogged)
        stream_flush(client->stream);
    regulate_input(client, stop);
    client_account(client);
    client_publish(client);
}

static void destroy(struct client *client)
{
    struct proxy *proxy = client->proxy;
    /* Its links are clean only if it left nothing unanswered on them. */
    return_idle_links(client);
    request_orphan_all(client);
    private_link_discard_all(client);
    client_forget_transaction(client);
    client_account(client);
    identity_release(client->profile.identity);
    registry_remove(proxy->shared->registry, &client->info);
    stream_flush(client->stream);
    stream_close(client->stream);
    task_cancel(&client->task);
    list_remove(&client->waiting_place);
    list_remove(&client->place);
    proxy->client_count--;
    buffer_free(&client->trails);
    free(client);
}

static void run_task(void *context)
{
    struct client *client = context;
    if (client->state == CLIENT_ACTIVE) {
        run(client, clock_now());
        return;
    }
    if (client->state == CLIENT_FINISHING) {
        buffer_clear(stream_input(client->stream));
        client_account(client);
        return_idle_links(client);
        if (client->blocked || !client->oldest)
            private_link_discard_all(client);
        if (client->oldest || stream_unsent(client->stream) > 0)
            return;
        client_close(client, "it is owed nothing more");
    }
    destroy(client);
}

static void on_received(void *owner)
{
    struct client *client = owner;
    if (client->state != CLIENT_ACTIVE) {
        client_wake(client);
        return;
    }
    uint64_t now = clock_now();
    atomic_store_explicit(&client->info.active_at, now, memory_order_relaxed);
    run(client, now);
}

void serve_end_input(struct client *client)
{
    client->input_ended = true;
    /* A command that nobody describes is usually just an error, which gets a moment to come. */
    if (client->blocked && client->oldest->command != &command_unknown)
        client_close(client, "it hung up while blocked");
    client_wake(client);
}

static void on_ended(void *owner)
{
    serve_end_input(owner);
}

static void on_drained(void *owner)
{
    struct client *client = owner;
    client_account(client);
    if (client->backlogged || client->state == CLIENT_FINISHING)
        task_yield(&client->task, client->proxy->loop);
}

static void on_failed(void *owner, const char *reason)
{
    struct client *client = owner;
    bool established = stream_is_established(client->stream);
    if (!established && client->state != CLIENT_CLOSED)
        client->proxy->counters.tls_handshake_failures++;
    if (!established || client->state != CLIENT_ACTIVE ||
        buffer_length(stream_input(client->stream)) == 0) {
        client_close(client, reason);
        return;
    }
    /* Redis would still run what it had read from a client that sent it and left. */
    client->unreachable = true;
    serve_end_input(client);
}

static void fill_client_info(struct client *client, int descriptor)
{
    struct address ends[] = {
        [INFO_PEER] = socket_peer(descriptor), [INFO_LOCAL] = socket_local(descriptor)};
    for (size_t end = 0; end < COUNT_OF(ends); end++) {
        struct buffer text = {0};
        if (ends[end].port)
            buffer_append(&text, slice_of(address_format(&ends[end]).text));
        else
            buffer_printf(&text, "%s:0", ends[end].host);
        client->info.texts[end] = slice_copy(buffer_slice(&text));
        buffer_free(&text);
    }
    client->info.proxy = client->proxy;
    client->info.active_at = client->info.connected_at = clock_now();
    client->info.slot = NO_SLOT;
}

void serve_accept(struct proxy *proxy, int descriptor, SSL_CTX *tls)
{
    static const struct stream_handler handler = {on_received, on_ended, on_drained, on_failed};
    struct client *client = memory_zeroed(1, sizeof *client);
    client->proxy = proxy;
    client->profile.protocol = 2;
    client->window = FIRST_WINDOW;
    client->transaction.slot = NO_SLOT;
    list_init(&client->private_links);
    list_init(&client->waiting_place);
    list_append(&proxy->clients, &client->place);
    proxy->client_count++;
    task_init(&client->task, run_task, client);
    fill_client_info(client, descriptor);
    client->stream = stream_accept(proxy->loop, descriptor, tls, &handler, client);

    if (!registry_add(proxy->shared->registry, &client->info, proxy->config->maxclients)) {
        proxy->counters.rejected_connections++;
        request_answer_error(client, "ERR max number of clients reached");
        client_finish(client, "maxclients");
        return;
    }
    proxy->counters.total_connections_received++;
    client->needs_screening = proxy->config->protected_mode && !socket_peer_is_local(descriptor);
    if (client->needs_screening)
        client_wake(client);
    if (proxy->draining)
        serve_end_input(client);
}
