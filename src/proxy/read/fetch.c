#include "hearth/proxy/read/fetch.h"

#include "hearth/base/hash.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/read/field_ttl.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

enum {
    KEY_IS_ABSENT = -2,
    OTHER_TYPE_NIL = UINT8_MAX
};

/* One key of a fetch. */
struct part {
    struct fill fill;
    struct fetch *fetch;
    struct call caching_call;
    struct call ttl_call;
    uint64_t deadline; /* zero if it cannot be known */
    size_t position;   /* among the arguments */
    bool exists;
};

struct fetch {
    struct proxy *proxy;
    struct scope *scope; /* these two may be used only while a fill is alive */
    struct link *link;
    enum command_role role;
    bool read_done;
    bool fields_due;   /* an HPTTL is unanswered */
    uint64_t *failure; /* NULL, or the counter for why the reply is of no use */
    struct call names_call;
    struct call fields_call;
    struct buffer refusal; /* of one of the questions beside the read */
    struct buffer reply;   /* kept only while an HPTTL is due */
    struct buffer command;
    struct list joiners;
    size_t count;
    struct part parts[];
};

struct tier_query fetch_query(const struct job *job, const struct scope *scope)
{
    struct slice bytes = job->request->bytes;
    struct slice key = job_argument(job, job->key_at);
    return (struct tier_query){
        .hash = job->hash,
        .key = key,
        .arguments = slice_after(bytes, (size_t)(key.data - bytes.data) + key.length + 2),
        .stamp = stamps_read(scope->proxy->cache.stamps, job->hash),
        .scope = scope->number,
        .command = (uint8_t)(job->command - command_table)};
}

struct tier_query fetch_mget_query(const struct scope *scope, struct slice key, bool other_type)
{
    uint64_t hash = hash_bytes(key);
    return (struct tier_query){.hash = hash,
                               .key = key,
                               .arguments = SLICE(""),
                               .stamp = stamps_read(scope->proxy->cache.stamps, hash),
                               .scope = scope->number,
                               .command = other_type ? OTHER_TYPE_NIL : TIER_PLAIN_GET};
}

void fetch_note_miss(struct job *job, enum tier_result result)
{
    struct proxy_counters *counters = &job->client->proxy->counters;
    job->missed = true;
    job->reason = result == TIER_EXPIRED       ? &counters->miss_expired
                  : result == TIER_TOO_OLD     ? &counters->miss_max_age
                  : result == TIER_OVERWRITTEN ? &counters->miss_overwritten
                                               : &counters->miss_absent;
}

bool fetch_is_worthwhile(struct scope *scope, const struct tier_query *query)
{
    struct proxy *proxy = scope->proxy;
    if (proxy->cache.fills.count < FILL_LIMIT && tier_wants(proxy->cache.tier, query, proxy->now))
        return true;
    proxy->counters.unfilled_policy++;
    return false;
}

static void store(struct fetch *fetch, struct part *part, struct slice reply, uint64_t *failure)
{
    struct proxy *proxy = fetch->proxy;
    struct proxy_counters *counters = &proxy->counters;
    struct fill *fill = &part->fill;
    uint64_t now = clock_now();
    if (!failure && (!fill->alive || part->deadline <= now))
        failure = &counters->unfilled_overtaken;
    if (!failure && reply.length > proxy->config->cache_max_reply_size)
        failure = &counters->unfilled_too_large;
    if (failure) {
        (*failure)++;
        tier_note_wasted_fill(proxy->cache.tier, fill->query.hash);
    } else if (tier_store(proxy->cache.tier, &fill->query, reply, part->deadline, now)) {
        counters->fills++;
    } else {
        counters->unfilled_policy++;
    }
    fills_remove(&proxy->cache.fills, fill);
}

static void store_elements(struct fetch *fetch, struct slice reply, uint64_t *failure)
{
    resp_read(&reply);
    size_t position = 0;
    for (struct part *part = fetch->parts; part < fetch->parts + fetch->count; part++) {
        struct slice element = SLICE("");
        for (; position < part->position; position++)
            element = resp_skip(&reply);
        enum resp_type type = resp_peek(element).type;
        if (type == RESP_NULL && part->exists)
            part->fill.query.command = OTHER_TYPE_NIL;
        bool sound = failure || type == RESP_NULL || type == RESP_TEXT;
        store(fetch, part, element, sound ? failure : &fetch->proxy->counters.unfilled_error);
    }
}

/* A joiner passed every check of a hit when it joined, but for the deadline, unknown until now. */
static void answer_joiners(struct fetch *fetch, struct slice reply, bool usable)
{
    struct proxy_counters *counters = &fetch->proxy->counters;
    LIST_EACH(joiner, &fetch->joiners, struct request, place) {
        list_remove(&joiner->place);
        if (usable && joiner->first_sent_at < fetch->parts[0].deadline) {
            counters->keyspace_hits++;
            counters->joined_fills++;
            request_finish(joiner, reply);
        } else {
            counters->keyspace_misses++;
            counters->miss_absent++;
            counters->forwarded_commands++;
            retry_soon(joiner, NULL);
        }
    }
}

static void complete(struct fetch *fetch, struct slice reply)
{
    uint64_t *failure = fetch->failure;
    if (fetch->role == ROLE_MGET)
        store_elements(fetch, reply, failure);
    else
        store(fetch, &fetch->parts[0], reply, failure);
    answer_joiners(fetch, reply, !failure);
    buffer_free(&fetch->refusal);
    buffer_free(&fetch->reply);
    buffer_free(&fetch->command);
    free(fetch);
}

/* A refusal, unlike a passing error, would come again with every fill. */
static bool is_refusal(struct slice reply, enum outcome outcome)
{
    return outcome == OUTCOME_ANSWERED &&
           (resp_error_is(reply, "NOPERM") || resp_error_is(reply, "ERR"));
}

static void distrust(struct part *part, struct slice reply, enum outcome outcome)
{
    part->deadline = 0;
    if (is_refusal(reply, outcome) && buffer_length(&part->fetch->refusal) == 0)
        buffer_append(&part->fetch->refusal, reply);
}

static void on_caching(struct call *call, struct slice reply, enum outcome outcome)
{
    if (resp_is_error(reply))
        distrust(CONTAINER_OF(call, struct part, caching_call), reply, outcome);
}

static void bring_forward(struct part *part, uint64_t deadline)
{
    part->deadline = deadline < part->deadline ? deadline : part->deadline;
}

static void on_ttl(struct call *call, struct slice reply, enum outcome outcome)
{
    struct part *part = CONTAINER_OF(call, struct part, ttl_call);
    struct resp_value ttl = resp_peek(reply);
    part->exists = ttl.number != KEY_IS_ABSENT;
    if (ttl.type == RESP_INTEGER)
        bring_forward(part, field_ttl_deadline(ttl.number, call->sent_at));
    else
        distrust(part, reply, outcome);
}

static void on_fields(struct call *call, struct slice reply, enum outcome outcome)
{
    struct fetch *fetch = CONTAINER_OF(call, struct fetch, fields_call);
    struct part *part = &fetch->parts[0];
    bool unknown = resp_error_is(reply, "ERR unknown command");
    if (part->fill.alive && unknown)
        fetch->scope->node->feed.field_ttls = false;
    else if (part->fill.alive && is_refusal(reply, outcome))
        fetch->scope->rights.fields_denied = true;
    /* A field that was in the read and is gone now may have expired in between. */
    if (!unknown)
        bring_forward(part, field_ttl_earliest_deadline(reply, call->sent_at,
                                                        fetch->role != ROLE_NAMED_FIELDS));
    fetch->fields_due = false;
    if (fetch->read_done)
        complete(fetch, buffer_slice(&fetch->reply));
}

static struct buffer *send_call(struct fetch *fetch, struct call *call,
                                void (*done)(struct call *, struct slice, enum outcome))
{
    *call = (struct call){.done = done, .sent_at = fetch->proxy->now};
    return link_send(fetch->link, call);
}

static void ask_fields(struct fetch *fetch, struct slice names, size_t count, size_t stride)
{
    struct part *part = &fetch->parts[0];
    if (count > 0 && !part->fill.alive)
        part->deadline = 0;
    if (count == 0 || part->deadline == 0)
        return;
    fetch->fields_due = true;
    field_ttl_write_question(send_call(fetch, &fetch->fields_call, on_fields), part->fill.query.key,
                             names, count, stride);
}

static void ask_listed_fields(struct fetch *fetch, struct slice list, size_t stride)
{
    struct resp_value header = resp_read(&list);
    if (header.type != RESP_AGGREGATE || list.length > fetch->proxy->config->cache_max_reply_size)
        fetch->parts[0].deadline = 0;
    fetch->proxy->now = clock_now();
    ask_fields(fetch, list, (size_t)header.number / stride, stride);
}

static void on_names(struct call *call, struct slice reply, enum outcome outcome)
{
    (void)outcome;
    ask_listed_fields(CONTAINER_OF(call, struct fetch, names_call), reply, 1);
}

/* The read has worked, so the user may run it, and any refusal was of Hearth's own questions. */
static void learn_rights(struct fetch *fetch, const struct command *command)
{
    struct scope *scope = fetch->scope;
    if (!fetch->parts[0].fill.alive)
        return;
    scope->rights.get |= command == &command_table[TIER_PLAIN_GET];
    scope->rights.mget |= fetch->role == ROLE_MGET;
    if (buffer_length(&fetch->refusal))
        rights_deny_fills(scope, buffer_slice(&fetch->refusal));
}

static void on_read(struct call *call, struct slice reply, enum outcome outcome)
{
    struct request *request = CONTAINER_OF(call, struct request, call);
    struct fetch *fetch = request->fetch;
    struct proxy_counters *counters = &fetch->proxy->counters;
    if (outcome == OUTCOME_PIECE)
        fetch->failure = &counters->unfilled_too_large;
    else if (resp_is_error(reply))
        fetch->failure = &counters->unfilled_error;
    else
        learn_rights(fetch, request->command);
    if (!fetch->failure && fetch->role == ROLE_ALL_FIELDS)
        ask_listed_fields(fetch, reply, strcmp(request->command->name, "hgetall") == 0 ? 2 : 1);

    fetch->read_done = true;
    if (!fetch->fields_due)
        complete(fetch, reply);
    else if (!fetch->failure)
        buffer_append(&fetch->reply, reply);
    forward_on_reply(call, reply, outcome);
}

static struct fetch *create(const struct job *job, struct scope *scope, size_t parts,
                            struct request *request)
{
    struct fetch *fetch = memory_allocate(sizeof *fetch + parts * sizeof(struct part));
    *fetch = (struct fetch){.proxy = scope->proxy,
                            .scope = scope,
                            .link = shared_link_current(scope)->link,
                            .role = job->command->role};
    list_init(&fetch->joiners);
    buffer_append(&fetch->command, job->request->bytes);
    request->fetch = fetch;
    request->call.done = on_read;
    return fetch;
}

static struct slice own_copy(const struct fetch *fetch, const struct job *job, struct slice piece)
{
    return piece.length
               ? (struct slice){fetch->command.data + (piece.data - job->request->bytes.data),
                                piece.length}
               : SLICE("");
}

/* PTTL goes first: sent second, it could miss a key that the read still saw. */
static void add_part(struct fetch *fetch, const struct job *job, struct tier_query query,
                     size_t position)
{
    struct part *part = &fetch->parts[fetch->count++];
    query.key = own_copy(fetch, job, query.key);
    query.arguments = own_copy(fetch, job, query.arguments);
    *part = (struct part){.fill = {.query = query,
                                   .sent_at = fetch->proxy->now,
                                   .joinable = fetch->role != ROLE_MGET},
                          .fetch = fetch,
                          .deadline = NEVER,
                          .position = position};
    fills_add(&fetch->proxy->cache.fills, &part->fill);
    if (fetch->scope->tracker)
        buffer_append(send_call(fetch, &part->caching_call, on_caching),
                      SLICE("*3\r\n$6\r\nCLIENT\r\n$7\r\nCACHING\r\n$3\r\nyes\r\n"));
    const struct slice question[] = {SLICE("PTTL"), query.key};
    resp_write_command(send_call(fetch, &part->ttl_call, on_ttl), question, COUNT_OF(question));
}

void fetch_one(const struct job *job, struct scope *scope, struct request *request)
{
    struct fetch *fetch = create(job, scope, 1, request);
    struct tier_query query = fetch_query(job, scope);
    add_part(fetch, job, query, job->key_at);
    if (!scope->node->feed.field_ttls)
        fetch->role = ROLE_PLAIN;
    if (fetch->role == ROLE_NAMED_FIELDS)
        ask_fields(fetch, query.arguments, job->request->count - 2, 1);
    if (fetch->role == ROLE_ALL_VALUES) {
        const struct slice question[] = {SLICE("HKEYS"), query.key};
        resp_write_command(send_call(fetch, &fetch->names_call, on_names), question,
                           COUNT_OF(question));
    }
    forward_send(job, request);
}

void fetch_many(const struct job *job, struct scope *scope, struct request *request,
                const bool *wanted)
{
    size_t parts = 0;
    for (size_t at = 1; at < job->request->count; at++)
        parts += wanted[at] ? 1 : 0;
    if (parts)
        rights_note_mget_fill(scope);
    struct fetch *fetch = parts ? create(job, scope, parts, request) : NULL;
    for (size_t at = 1; fetch && at < job->request->count; at++)
        if (wanted[at])
            add_part(fetch, job, fetch_mget_query(scope, job_argument(job, at), false), at);
    forward_send(job, request);
}

void fetch_join(const struct job *job, struct fill *fill)
{
    struct request *request = forward_prepare(job);
    if (!request->bytes.data)
        buffer_append(&request->bytes, job->request->bytes);
    request_set_state(request, REQUEST_JOINED);
    request_hold(request, HOLD_WRITES);
    list_append(&CONTAINER_OF(fill, struct part, fill)->fetch->joiners, &request->place);
}
