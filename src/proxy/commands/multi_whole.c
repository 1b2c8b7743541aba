#include "hearth/proxy/commands/multi_whole.h"

#include "hearth/base/assert.h"
#include "hearth/proxy/cluster/redirect.h"
#include "hearth/proxy/commands/presentation.h"
#include "hearth/proxy/read/assembly.h"
#include "hearth/proxy/read/fetch.h"
#include "hearth/proxy/read/freshness.h"
#include "hearth/proxy/read/lookup.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/route.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

#define LARGEST_TRANSACTION MEBIBYTE
/* What a command that was refused must not be taken to have done. */
#define WIDE_EFFECTS (COMMAND_DROPS_TIER | COMMAND_HIDES_KEYS | COMMAND_CONFIGURES)
enum {
    MOST_COMMANDS = 4096,
    WRITES_PER_READ = 16 /* in a client's window, for those whose replies are small */
};

/* What lies between MULTI and EXEC. */
struct outline {
    struct slice body;
    struct slice rest; /* of the batch, after EXEC */
    const struct command *exec;
    size_t count;
    size_t writes;
    size_t keys; /* if it only reads */
    unsigned flags;
    int slot;
    bool is_filtered;
    bool only_reads; /* and each read may be cached */
};

/* The call for MULTI, or for a command behind it. EXEC's is the request's own. */
struct step {
    struct call call;
    struct whole *whole;
    const struct command *command;
    unsigned flags;
    struct fetch *fetch;
};

struct whole {
    struct request *request;
    struct slice body; /* until it has been sent */
    struct memo right; /* of the user, to MULTI and EXEC */
    bool only_reads;
    bool is_filtered;
    bool is_open;       /* MULTI was accepted */
    unsigned ran_flags; /* if it was not: of the commands that were */
    struct buffer replies;
    struct buffer objection; /* the first error while commands were queued, or a redirect */
    size_t count;
    struct step steps[];
};

/* Takes a whole request off the front. The job is valid until the next call. */
static bool take_job(struct client *client, struct slice *rest, struct job *job)
{
    struct resp_request *request = &client->proxy->ahead;
    struct resp_limits limits = {client->proxy->config->proto_max_bulk_len, false};
    if (rest->length == 0 ||
        resp_parse(&(struct resp_parser){0}, *rest, &limits, request) != RESP_COMPLETE ||
        request->count == 0 || request->bytes.data != rest->data)
        return false;
    *rest = slice_after(*rest, request->consumed);
    job_identify(job, client, request);
    return true;
}

static bool is_terse_write(const struct job *job)
{
    if ((job->flags & (COMMAND_WRITES | COMMAND_SCRIPT | COMMAND_RETURNS_DATA)) != COMMAND_WRITES)
        return false;
    for (size_t at = 3; at < job->request->count; at++)
        if (slice_is(job_argument(job, at), "get")) /* as SET takes */
            return false;
    return true;
}

static bool add_command(struct outline *outline, const struct job *job)
{
    const struct proxy *proxy = job->client->proxy;
    if (!command_is(job->command, TRAIT_REPEATABLE) || command_is(job->command, TRAIT_OF_CLUSTER) ||
        (job->flags & (COMMAND_ALONE | COMMAND_BLOCKS)))
        return false;
    if (proxy->routing->has_slots) {
        int slot = route_slot_of_all_keys(job);
        outline->slot = outline->slot == NO_SLOT ? slot : outline->slot;
        if (slot == MANY_SLOTS || (slot != NO_SLOT && slot != outline->slot) ||
            command_reaches_all_nodes(job->command))
            return false;
    }
    outline->flags |= job->flags;
    outline->writes += is_terse_write(job);
    outline->is_filtered |= presentation_filters(proxy, job->command);
    outline->only_reads &= lookup_is_cacheable(job->command, job->request) &&
                           freshness_is_for_caching(proxy, job_argument(job, job->key_at));
    outline->keys += job->command->role == ROLE_MGET ? job->request->count - 1 : 1;
    return ++outline->count <= MOST_COMMANDS;
}

static bool read_outline(struct client *client, struct slice input, struct outline *outline)
{
    *outline = (struct outline){.body.data = input.data, .slot = NO_SLOT, .only_reads = true};
    struct slice rest = {input.data,
                         input.length < LARGEST_TRANSACTION ? input.length : LARGEST_TRANSACTION};
    for (struct job job; take_job(client, &rest, &job);) {
        if (job.command->role == ROLE_EXEC && job.request->count == 1) {
            outline->rest = slice_after(input, (size_t)(rest.data - input.data));
            outline->exec = job.command;
            outline->only_reads &= outline->count > 0;
            return true;
        }
        if (!add_command(outline, &job))
            return false;
        outline->body.length = (size_t)(rest.data - input.data);
    }
    return false;
}

static enum progress answer_from_tier(struct job *job, const struct outline *outline)
{
    struct buffer *out = &job->client->proxy->assembly;
    struct assembly assembly = assembly_begin(job, outline->keys);
    buffer_append(out, SLICE("+OK\r\n"));
    for (size_t i = 0; i < outline->count; i++)
        buffer_append(out, SLICE("+QUEUED\r\n"));
    resp_write_array(out, outline->count);
    struct slice rest = outline->body;
    for (struct job read;
         assembly.progress != PROGRESS_FORWARD && take_job(job->client, &rest, &read);)
        assembly_add(&assembly, &read);
    return lookup_conclude(job, assembly_end(&assembly));
}

static void add_reply(struct whole *whole, struct slice reply)
{
    struct client *client = whole->request->client;
    if (!client || client_is_closed(client))
        return;
    buffer_append(&whole->replies, reply);
    request_count_gathered(client, reply.length, 0);
}

static struct buffer take_replies(struct whole *whole)
{
    struct buffer replies = whole->replies;
    whole->replies = (struct buffer){0};
    if (whole->request->client)
        request_count_gathered(whole->request->client, 0, buffer_length(&replies));
    return replies;
}

static bool is_redirect(const struct whole *whole, struct slice reply)
{
    return whole->request->proxy->routing->has_slots && redirect_is_one(reply);
}

static void note_objection(struct whole *whole, struct slice reply)
{
    if (is_redirect(whole, reply) && !is_redirect(whole, buffer_slice(&whole->objection)))
        buffer_clear(&whole->objection);
    if (resp_is_error(reply) && buffer_length(&whole->objection) == 0)
        buffer_append(&whole->objection, reply);
}

/* If MULTI is refused, the commands run one by one, as they would on a direct connection. */
static void hear_lone_command(struct step *step, struct slice reply)
{
    struct whole *whole = step->whole;
    struct buffer filtered = {0};
    whole->ran_flags |= resp_is_error(reply) ? 0 : step->flags;
    if (is_redirect(whole, reply)) {
        reply = SLICE("-ERR Hearth has not run this, as its slot is moving\r\n");
    } else if (presentation_filters(whole->request->proxy, step->command)) {
        presentation_filter(whole->request, step->command, reply, &filtered);
        reply = buffer_slice(&filtered);
    }
    add_reply(whole, reply);
    buffer_free(&filtered);
}

static void on_step(struct call *call, struct slice reply, enum outcome outcome)
{
    struct step *step = CONTAINER_OF(call, struct step, call);
    struct whole *whole = step->whole;
    if (outcome != OUTCOME_ANSWERED)
        return;
    if (step == whole->steps) {
        whole->is_open = !resp_is_error(reply);
        add_reply(whole, reply);
    } else if (whole->is_open) {
        note_objection(whole, reply);
        add_reply(whole, reply);
    } else {
        hear_lone_command(step, reply);
    }
}

static void end_fills(struct whole *whole, struct slice reply, bool has_run)
{
    if (has_run)
        resp_read(&reply);
    for (struct step *step = whole->steps + 1; step < whole->steps + whole->count; step++) {
        struct slice element = has_run ? resp_skip(&reply) : SLICE("-not run\r\n");
        if (step->fetch)
            fetch_hear(step->fetch, element, OUTCOME_ANSWERED);
        step->fetch = NULL;
    }
}

/* Redis ends a transaction even when it refuses EXEC. A server that lacks EXEC would not. */
static bool is_left_open(const struct whole *whole, struct slice reply)
{
    return whole->is_open && (resp_error_is(reply, "ERR ") || resp_error_is(reply, "NOPERM") ||
                              slice_starts_with(reply, SLICE("+")));
}

static void add_results(struct whole *whole, struct slice reply)
{
    struct buffer filtered = {0};
    struct slice body = buffer_slice(&whole->request->bytes);
    add_reply(whole, whole->is_filtered
                         ? presentation_filter_transaction(whole->request, body, reply, &filtered)
                         : reply);
    buffer_free(&filtered);
}

/* It is judged by its first error, such as a redirect, which means that none of it has run. */
static void on_executed(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct whole *whole = request->context;
    struct link *link = request->link;
    bool is_answered = outcome == OUTCOME_ANSWERED;
    struct resp_value header = resp_peek(reply);
    bool has_run = is_answered && whole->is_open && header.type == RESP_AGGREGATE &&
                   header.number == (int64_t)whole->count - 1;
    bool is_stuck = is_answered && is_left_open(whole, reply);
    if (whole->only_reads)
        end_fills(whole, reply, has_run && !is_stuck);
    if (whole->only_reads && has_run)
        memo_keep(request->proxy, &whole->right, SLICE("+OK\r\n"));

    if (is_answered)
        note_objection(whole, reply);
    struct buffer objection = whole->objection;
    whole->objection = (struct buffer){0};
    struct slice verdict = reply;
    if (is_answered && !whole->is_open) {
        verdict = SLICE("+some of it may have run\r\n");
        request->writes.flags &= whole->ran_flags | ~(unsigned)WIDE_EFFECTS;
    } else if (is_answered && objection.data) {
        verdict = buffer_slice(&objection);
    }
    if (is_answered && !is_redirect(whole, verdict)) {
        add_results(whole, reply);
    } else {
        struct buffer unwanted = take_replies(whole);
        buffer_free(&unwanted);
    }
    request->last |= is_stuck;
    if (is_stuck && request->client)
        client_finish(request->client, "the upstream has not ended its transaction");
    forward_on_reply(call, verdict, outcome);
    buffer_free(&objection);
    if (is_stuck)
        link_abandon(link, "it has not ended a transaction");
}

/* A failure stands for the reply to MULTI, and the client is then closed. */
static struct slice show_replies(struct request *request, struct slice reply, struct buffer *out)
{
    struct whole *whole = request->context;
    *out = take_replies(whole);
    free(whole);
    if (out->data)
        return buffer_slice(out);
    request->last = true;
    if (request->client)
        client_finish(request->client, "a command that its later ones rely on has failed");
    return reply;
}

static void send_whole(struct request *request, struct link *link)
{
    struct whole *whole = request->context;
    struct buffer *out = NULL;
    whole->is_open = false;
    for (struct step *step = whole->steps; step < whole->steps + whole->count; step++) {
        step->call = (struct call){.done = on_step, .sent_at = request->proxy->now};
        out = link_send(link, &step->call);
    }
    ASSERT(out);
    buffer_append(out, SLICE("*1\r\n$5\r\nMULTI\r\n"));
    buffer_append(out, request->bytes.data ? buffer_slice(&request->bytes) : whole->body);
    request->call.done = on_executed;
    request_send(request, link, SLICE("*1\r\n$4\r\nEXEC\r\n"));
}

/* Drops the keys that it writes, or begins to fill those that it reads. */
static void prepare_steps(struct whole *whole, const struct job *job, bool fills)
{
    struct slice rest = whole->body;
    struct step *step = whole->steps;
    *step = (struct step){.whole = whole};
    for (struct job each; take_job(job->client, &rest, &each);) {
        each.node = job->node;
        each.missed = job->missed;
        forward_count_read(&each);
        *++step = (struct step){.whole = whole,
                                .command = each.command,
                                .flags = each.flags,
                                .fetch = fills ? lookup_begin_fill(&each) : NULL};
        if (each.flags & COMMAND_SETTLES)
            forward_begin_write(whole->request, &each);
    }
}

static enum progress forward_whole(const struct job *multi, const struct outline *outline,
                                   const struct memo *right)
{
    struct resp_request body = {.bytes = outline->body};
    struct job job = {.client = multi->client,
                      .request = &body,
                      .command = outline->exec,
                      .flags = COMMAND_EFFECT | COMMAND_STATEFUL,
                      .slot = outline->slot,
                      .missed = multi->missed,
                      .filter = show_replies};
    /* All its replies come at once, so one that is wider than the window would hold up others. */
    const struct client_queue *queue = &job.client->queue;
    size_t weight = outline->count - outline->writes + outline->writes / WRITES_PER_READ;
    job.flags |= weight > queue->window ? COMMAND_ALONE : 0;
    if ((queue->oldest && queue->count + queue->extra_weight + weight > queue->window) ||
        !route_decide(&job))
        return PROGRESS_WAIT;
    size_t count = 1 + outline->count;
    struct whole *whole = memory_allocate(sizeof *whole + count * sizeof(struct step));
    struct request *request = forward_prepare(&job);
    *whole = (struct whole){.request = request,
                            .body = outline->body,
                            .right = *right,
                            .only_reads = outline->only_reads,
                            .is_filtered = outline->is_filtered,
                            .count = count};
    request_weigh(request, (uint16_t)(weight ? weight : 1));
    if (outline->is_filtered)
        request_keep(request, outline->body);
    request->context = whole;
    request->send = send_whole;
    request->call.done = on_executed;
    request->call.runs_code = outline->flags & COMMAND_RUNS_CODE;
    prepare_steps(whole, &job, outline->only_reads && job.node && !job.privately);
    if (job.node)
        tally_add(&job.node->tally, TRAFFIC_FORWARDED, count);
    job.client->proxy->counters.forwarded_commands += count;
    forward_send(&job, request);
    return PROGRESS_DONE;
}

enum progress multi_whole_run(struct job *job)
{
    struct client *client = job->client;
    struct proxy *proxy = client->proxy;
    struct outline outline;
    if (job->request->count != 1 || client_is_private(client) ||
        client->session.reply_mode != REPLIES_ON ||
        !read_outline(client, *job->following, &outline))
        return PROGRESS_FORWARD;

    struct memo right = {0};
    enum progress progress = PROGRESS_FORWARD;
    if (outline.only_reads)
        right = memo_of(proxy, &client->session.profile, SLICE("multi"), MEMO_LEASED);
    if (outline.only_reads && memo_find(proxy, &right).reply.data)
        progress = answer_from_tier(job, &outline);
    if (progress == PROGRESS_FORWARD)
        progress = forward_whole(job, &outline, &right);
    if (progress == PROGRESS_WAIT)
        return progress;

    /* MULTI itself is counted by dispatch, and each command has the fate of the whole. */
    proxy->counters.total_commands_processed += outline.count + 1;
    proxy->counters.keyspace_misses += job->missed ? outline.count - 1 : 0;
    *job->reason += outline.only_reads ? outline.count - 1 : outline.count + 1;
    *job->following = outline.rest;
    job->command = outline.exec;
    return progress;
}
