#include "hearth/proxy/client/request.h"

#include "hearth/base/assert.h"
#include "hearth/proxy/client/limits.h"
#include "hearth/resp/writer.h"

/*
 * Replies come whether or not the client reads them, so its window is what bounds their memory.
 * It opens while they are small, and closes to about this many bytes' worth when they are not.
 */
#define WINDOW_BYTES (8 * MEBIBYTE)
#define HUGE_REQUEST (4 * MEBIBYTE)
#define LARGEST_REPEATABLE (64 * KIBIBYTE)
enum {
    FIRST_WINDOW = 32,
    WIDEST_WINDOW = 512,
    MOST_KEYS_SEARCHED = 64,
    SPARE_REQUESTS = 2048,
    LARGEST_SPARE_COPY = 512
};

#define TO(state) (1U << REQUEST_##state)

static const unsigned allowed_moves[REQUEST_STATES] = {
    [REQUEST_NEW] = TO(JOINED) | TO(QUEUED) | TO(SENT) | TO(ANSWERED),
    [REQUEST_JOINED] = TO(RETRY) | TO(ANSWERED),
    [REQUEST_QUEUED] = TO(SENT) | TO(RETRY) | TO(ANSWERED),
    [REQUEST_SENT] = TO(SENT) | TO(RETRY) | TO(RECEIVING) | TO(ANSWERED),
    [REQUEST_RETRY] = TO(SENT) | TO(ANSWERED),
    [REQUEST_RECEIVING] = TO(RECEIVING) | TO(ANSWERED),
};

void request_set_state(struct request *request, enum request_state state)
{
    ASSERT(allowed_moves[request->state] & (1U << state));
    ASSERT(state != REQUEST_RETRY || !(request->flags & COMMAND_CHANGES) || !request->may_have_run);
    request->state = state;
}

/* Requests come and go in bursts that overflow the allocator's own cache. */
static struct request *take_spare(struct proxy *proxy)
{
    struct request *request = proxy->spare_requests;
    if (!request)
        return memory_zeroed(1, sizeof *request);
    proxy->spare_requests = request->next;
    proxy->spare_request_count--;
    __builtin_prefetch(request->next);
    return request;
}

static void free_request(struct request *request)
{
    buffer_free(&request->spare);
    free(request);
}

void request_free_spares(struct proxy *proxy)
{
    while (proxy->spare_requests)
        free_request(take_spare(proxy));
}

void request_start_queue(struct client *client)
{
    client->queue = (struct client_queue){.window = FIRST_WINDOW};
}

struct request *request_create(struct client *client, const struct command *command, size_t size)
{
    struct client_queue *queue = &client->queue;
    struct request *request = take_spare(client->proxy);
    struct buffer spare = request->spare;
    *request = (struct request){.proxy = client->proxy,
                                .spare = spare,
                                .client = client,
                                .command = command,
                                .slot = NO_SLOT,
                                .size = size,
                                .first_sent_at = client->proxy->now,
                                .muted = client->session.reply_mode != REPLIES_ON};
    list_init(&request->place);
    *(queue->oldest ? &queue->newest->next : &queue->oldest) = request;
    queue->newest = request;
    queue->count++;
    queue->request_bytes += size;
    return request;
}

void request_keep(struct request *request, struct slice bytes)
{
    if (request->bytes.data)
        return;
    request->bytes = request->spare;
    request->spare = (struct buffer){0};
    buffer_append(&request->bytes, bytes);
}

static void release_copy(struct request *request)
{
    if (request->command->role == ROLE_AUTH || request->command->role == ROLE_HELLO) {
        user_wipe_password(&request->bytes);
    } else if (request->bytes.capacity > LARGEST_SPARE_COPY) {
        buffer_free(&request->bytes);
    } else {
        buffer_clear(&request->bytes);
        request->spare = request->bytes;
    }
}

void request_hold(struct request *request, enum hold hold)
{
    if (!request->client || (request->holds & (1U << hold)))
        return;
    request->holds |= (uint8_t)(1U << hold);
    request->client->queue.holds[hold]++;
}

void request_weigh(struct request *request, uint16_t weight)
{
    request->extra_weight = (uint16_t)(weight - 1);
    request->client->queue.extra_weight += request->extra_weight;
}

void request_block(struct request *request)
{
    request->client->queue.blocked = true;
}

void request_note_write(struct request *request, uint64_t hash)
{
    request->client->queue.written |= UINT64_C(1) << (hash % 64);
}

/* A write of very many keys is taken to have this one, rather than searched at each read. */
bool request_is_writing(const struct client *client, uint64_t hash)
{
    if (!request_may_be_writing(client, hash))
        return false;
    for (const struct request *request = client->queue.oldest; request; request = request->next)
        for (size_t i = 0; i < request->writes.count; i++)
            if (i == MOST_KEYS_SEARCHED || write_set_at(&request->writes, i) == hash)
                return true;
    return false;
}

/* Only a lone request, since nothing that was sent or answered after it may come before it. */
bool request_is_repeatable(const struct request *request)
{
    return request->client->queue.count == 1 && buffer_length(&request->followers) == 0 &&
           !(request->flags & (COMMAND_CHANGES | COMMAND_RUNS_CODE)) &&
           command_is(request->command, TRAIT_REPEATABLE) && request->size <= LARGEST_REPEATABLE &&
           !request->privately && !request->filter && !request->muted &&
           request->state != REQUEST_RECEIVING;
}

/* Copying it would hold up the loop, so the link gets the very buffer that it was read into. */
static void hand_over_input(struct buffer *input, size_t length, struct buffer *out)
{
    struct buffer rest = {0};
    buffer_append(&rest, slice_after(buffer_slice(input), length));
    input->end = input->start + length;
    buffer_free(out);
    *out = *input;
    *input = rest;
}

void request_send(struct request *request, struct link *link, struct slice bytes)
{
    struct client *client = request->client;
    ASSERT(request->proxy->upstream.failing_links == 0);
    ASSERT(request->privately || !request->call.blocks);
    request_set_state(request, REQUEST_SENT);
    request->link = link;
    request->may_have_run = true;
    request->call.sent_at = request->proxy->now;
    struct buffer *out = link_send(link, &request->call);
    struct buffer *input =
        bytes.length > HUGE_REQUEST && client ? stream_input(client->stream) : NULL;
    if (input && buffer_slice(input).data == bytes.data && buffer_length(out) == 0)
        hand_over_input(input, bytes.length, out);
    else
        buffer_append(out, bytes);
    if (request->call.blocks && client && client->input.ended && !client->input.dismissed)
        link_end_output(link);
}

static void destroy(struct request *request)
{
    ASSERT(request->state == REQUEST_ANSWERED && list_is_empty(&request->place) && !request->memo);
    write_set_free(&request->writes);
    if (request->bytes.data)
        release_copy(request);
    if (request->reply.data)
        buffer_free(&request->reply);
    struct proxy *proxy = request->proxy;
    loop_return_buffer(proxy->loop, &request->followers);
    /* A sanitizer could not see a request being used after its end. */
#ifndef __SANITIZE_ADDRESS__
    if (proxy->spare_request_count < SPARE_REQUESTS) {
        request->next = proxy->spare_requests;
        proxy->spare_requests = request;
        proxy->spare_request_count++;
        return;
    }
#endif
    free_request(request);
}

static void release_bytes(struct client *client, struct buffer *buffer)
{
    if (buffer_length(buffer) == 0)
        return;
    ASSERT(client->queue.held_bytes >= buffer_length(buffer));
    client->queue.held_bytes -= buffer_length(buffer);
    buffer_append(stream_output(client->stream), buffer_slice(buffer));
    buffer_clear(buffer);
}

static void follow(struct client *client, struct request *leader, struct slice bytes)
{
    if (!leader) {
        buffer_append(stream_output(client->stream), bytes);
        return;
    }
    loop_lend_buffer(client->proxy->loop, &leader->followers);
    buffer_append(&leader->followers, bytes);
    client->queue.held_bytes += bytes.length;
}

static void show(struct request *request, struct slice bytes)
{
    struct client *client = request->client;
    struct client_queue *queue = &client->queue;
    size_t weight = 1U + request->extra_weight;
    size_t each = request->extra_weight ? bytes.length / weight : bytes.length;
    if (!request->precedes_pushes)
        queue->window =
            queue->window + weight < WIDEST_WINDOW ? queue->window + weight : WIDEST_WINDOW;
    if (each * queue->window > WINDOW_BYTES)
        queue->window = each < WINDOW_BYTES ? WINDOW_BYTES / each : 1;
    request->precedes_pushes = true;
    if (request->muted || client_is_closed(client) || bytes.length == 0)
        return;
    buffer_append(request == queue->oldest ? stream_output(client->stream) : &request->reply,
                  bytes);
    queue->held_bytes += request == queue->oldest ? 0 : bytes.length;
}

void request_show(struct request *request, struct slice bytes)
{
    request_set_state(request, REQUEST_RECEIVING);
    if (!request->client)
        return;
    show(request, bytes);
    request->client->queue.window = 1;
    limits_account(request->client);
}

/* Moves up whatever the answered requests at the front were holding back. */
static void advance_queue(struct client *client)
{
    struct client_queue *queue = &client->queue;
    while (queue->oldest && queue->oldest->state == REQUEST_ANSWERED) {
        struct request *request = queue->oldest;
        bool last = request->last;
        if (!last)
            release_bytes(client, &request->followers);
        queue->oldest = request->next;
        queue->count--;
        queue->extra_weight -= request->extra_weight;
        destroy(request);
        if (last)
            request_orphan_all(client);
        else if (queue->oldest)
            release_bytes(client, &queue->oldest->reply);
    }
    if (queue->oldest)
        return;
    static const unsigned no_holds[HOLD_KINDS];
    ASSERT(!queue->count && !queue->extra_weight && !queue->request_bytes && !queue->held_bytes &&
           memcmp(queue->holds, no_holds, sizeof no_holds) == 0);
    queue->blocked = false;
    queue->written = 0;
}

void request_finish(struct request *request, struct slice bytes)
{
    struct client *client = request->client;
    ASSERT(!request->may_have_run || !request->writes.flags);
    request_set_state(request, REQUEST_ANSWERED);
    if (!client) {
        destroy(request);
        return;
    }
    show(request, bytes);
    client->queue.request_bytes -= request->size;
    for (unsigned hold = 0; request->holds >> hold; hold++)
        client->queue.holds[hold] -= ((unsigned)request->holds >> hold) & 1U;
    advance_queue(client);
    client_wake(client);
}

void request_count_gathered(struct client *client, size_t added, size_t released)
{
    client->queue.gathered_bytes += added;
    ASSERT(client->queue.gathered_bytes >= released);
    client->queue.gathered_bytes -= released;
    limits_account(client);
}

void request_orphan_all(struct client *client)
{
    for (struct request *next, *request = client->queue.oldest; request; request = next) {
        next = request->next;
        request->client = NULL;
        buffer_free(&request->reply);
        buffer_free(&request->followers);
        if (request->state == REQUEST_ANSWERED)
            destroy(request);
    }
    client->queue = (struct client_queue){.window = client->queue.window,
                                          .gathered_bytes = client->queue.gathered_bytes};
}

void request_answer(struct client *client, struct slice reply)
{
    if (client->session.reply_mode == REPLIES_ON)
        follow(client, client->queue.oldest ? client->queue.newest : NULL, reply);
}

void request_answer_all(struct client *client, const struct slice *replies, size_t count)
{
    if (!client->queue.oldest) {
        stream_send(client->stream, replies, count);
        return;
    }
    for (size_t i = 0; i < count; i++)
        follow(client, client->queue.newest, replies[i]);
}

void request_answer_error(struct client *client, const char *text)
{
    struct buffer reply = {0};
    resp_write_error(&reply, "%s", text);
    request_answer(client, buffer_slice(&reply));
    buffer_free(&reply);
}

void request_refuse(struct client *client, const char *text)
{
    struct error error;
    error_set(&error, "ERR Hearth %s", text);
    request_answer_error(client, error.text);
    if (client->session.reply_mode != REPLIES_ON)
        client_finish(client, "a request has failed, and its replies are off");
}

void request_push(struct client *client, struct slice frame)
{
    if (client_is_closed(client))
        return;
    struct request *leader = NULL;
    for (struct request *request = client->queue.oldest; request; request = request->next)
        leader = request->precedes_pushes ? request : leader;
    follow(client, leader, frame);
    limits_account(client);
}
