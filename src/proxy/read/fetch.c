#include "hearth/proxy/read/fetch.h"

#include "hearth/base/assert.h"
#include "hearth/base/hash.h"
#include "hearth/proxy/pool/rights.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/read/field_ttl.h"
#include "hearth/proxy/read/join.h"
#include "hearth/proxy/route/forward.h"
#include "hearth/proxy/route/retry.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"
#include "hearth/upstream/quirks.h"

enum {
    KEY_IS_ABSENT = -2,
    CHOSEN_COMMAND = UINT8_MAX - 1, /* its name is among its arguments */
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
    struct link *link;       /* may be used only while one of the fetch's calls is on it */
    struct request *waiting; /* to be sent once its key is registered on another link */
    const struct command *read;
    enum command_role role; /* PLAIN also where no field can expire */
    size_t field_count;
    bool read_done;
    bool fields_due;   /* an HPTTL is unanswered */
    uint64_t *failure; /* NULL, or the counter for why the reply is of no use */
    struct call names_call;
    struct call fields_call;
    struct buffer refusal; /* of one of the questions beside the read */
    struct buffer reply;   /* kept only while an HPTTL is due */
    struct buffer command;
    size_t count;
    struct part parts[];
};

void fetch_complete_query(struct tier_query *query, const struct command *command,
                          struct slice bytes)
{
    bool is_chosen = command->flags & COMMAND_CHOSEN;
    size_t after_key = (size_t)(query->key.data - bytes.data) + query->key.length + 2;
    query->arguments = slice_after(bytes, is_chosen ? 0 : after_key);
    query->command = is_chosen ? CHOSEN_COMMAND : (uint8_t)(command - command_table);
}

struct tier_query fetch_query(const struct job *job)
{
    struct tier_query query = {.hash = job->hash, .key = job_argument(job, job->key_at)};
    fetch_complete_query(&query, job->command, job->request->bytes);
    return query;
}

struct tier_query fetch_mget_query(struct slice key, bool other_type)
{
    return (struct tier_query){.hash = hash_bytes(key),
                               .key = key,
                               .arguments = SLICE(""),
                               .command = other_type ? OTHER_TYPE_NIL : TIER_PLAIN_GET};
}

void fetch_note_miss(struct job *job, enum tier_result result)
{
    struct proxy_counters *counters = &job->client->proxy->counters;
    job->missed = true;
    job->reason = result == TIER_EXPIRED   ? &counters->miss_expired
                  : result == TIER_TOO_OLD ? &counters->miss_max_age
                                           : &counters->miss_absent;
}

/* NULL unless the fill is alive, and its link is still the scope's. */
static struct scope *scope_of(const struct fetch *fetch)
{
    const struct shared_link *shared = fetch->parts[0].fill.alive ? link_owner(fetch->link) : NULL;
    return shared ? shared->scope : NULL;
}

static void store(struct fetch *fetch, struct part *part, uint8_t command, struct slice reply,
                  uint64_t *failure)
{
    struct proxy *proxy = fetch->proxy;
    struct proxy_counters *counters = &proxy->counters;
    if (!failure && !link_owner(fetch->link))
        failure = &counters->unfilled_overtaken;
    if (!failure && reply.length > proxy->config->cache_max_reply_size)
        failure = &counters->unfilled_too_large;
    if (failure) {
        (*failure)++;
        entries_abandon(proxy->cache, &part->fill);
        return;
    }
    enum store_result result =
        entries_store(proxy->cache, &part->fill, command, reply, part->deadline);
    counters->fills += result == STORE_DONE;
    counters->unfilled_overtaken += result == STORE_OVERTAKEN;
    counters->unfilled_policy += result == STORE_DECLINED;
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
        uint8_t command = type == RESP_NULL && part->exists ? OTHER_TYPE_NIL : TIER_PLAIN_GET;
        bool sound = failure || type == RESP_NULL || type == RESP_TEXT;
        store(fetch, part, command, element,
              sound ? failure : &fetch->proxy->counters.unfilled_error);
    }
}

static void complete(struct fetch *fetch, struct slice reply)
{
    uint64_t *failure = fetch->failure;
    struct part *first = &fetch->parts[0];
    if (fetch->role == ROLE_MGET)
        store_elements(fetch, reply, failure);
    else
        store(fetch, first, first->fill.query.command, reply, failure);
    join_answer_all(fetch->proxy, &first->fill, reply, failure ? 0 : first->deadline);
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
    struct fetch *fetch = part->fetch;
    const struct shared_link *shared = link_owner(fetch->link);
    if (shared && !shared_link_is_watched(shared))
        fetch->failure = &fetch->proxy->counters.unfilled_other_server;
    if (fetch->waiting && part == &fetch->parts[fetch->count - 1])
        retry_soon(fetch->waiting, NULL);
}

static void on_fields(struct call *call, struct slice reply, enum outcome outcome)
{
    struct fetch *fetch = CONTAINER_OF(call, struct fetch, fields_call);
    struct part *part = &fetch->parts[0];
    bool unknown = resp_error_is(reply, "ERR unknown command");
    struct scope *scope = scope_of(fetch);
    if (scope && unknown)
        scope->node->feed->quirks &= ~(unsigned)QUIRK_FIELD_TTLS;
    else if (scope && is_refusal(reply, outcome))
        scope->stored->rights.fields_denied = true;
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
    if (count > 0 && !scope_of(fetch))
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
static void learn_rights(struct fetch *fetch)
{
    struct scope *scope = scope_of(fetch);
    if (!scope)
        return;
    struct rights *rights = &scope->stored->rights;
    if (fetch->read == &command_table[TIER_PLAIN_GET] && !rights->get)
        rights->get = true;
    if (fetch->role == ROLE_MGET && !rights->mget)
        rights->mget = true;
    if (buffer_length(&fetch->refusal))
        rights_deny_fills(scope, buffer_slice(&fetch->refusal));
}

void fetch_hear(struct fetch *fetch, struct slice reply, enum outcome outcome)
{
    struct proxy_counters *counters = &fetch->proxy->counters;
    if (outcome == OUTCOME_PIECE)
        fetch->failure = &counters->unfilled_too_large;
    else if (resp_is_error(reply))
        fetch->failure = &counters->unfilled_error;
    else if (link_owner(fetch->link) && !shared_link_is_watched(link_owner(fetch->link)))
        fetch->failure = &counters->unfilled_other_server;
    else
        learn_rights(fetch);
    if (!fetch->failure && fetch->role == ROLE_ALL_FIELDS)
        ask_listed_fields(fetch, reply, strcmp(fetch->read->name, "hgetall") == 0 ? 2 : 1);

    fetch->read_done = true;
    if (!fetch->fields_due)
        complete(fetch, reply);
    else if (!fetch->failure)
        buffer_append(&fetch->reply, reply);
}

static void on_read(struct call *call, struct slice reply, enum outcome outcome)
{
    fetch_hear(CONTAINER_OF(call, struct request, call)->fetch, reply, outcome);
    forward_on_reply(call, reply, outcome);
}

struct fetch *fetch_create(const struct job *job, struct scope *scope, size_t most_keys)
{
    struct fetch *fetch = memory_allocate(sizeof *fetch + most_keys * sizeof(struct part));
    *fetch = (struct fetch){.proxy = scope->proxy,
                            .read = job->command,
                            .role = job->command->role,
                            .field_count = job->request->count - 2};
    if (fetch->role != ROLE_MGET && !(scope->node->feed->quirks & QUIRK_FIELD_TTLS))
        fetch->role = ROLE_PLAIN;
    buffer_append(&fetch->command, job->request->bytes);
    return fetch;
}

static struct slice own_copy(struct slice piece, struct slice bytes, const struct buffer *copy)
{
    return piece.length ? (struct slice){copy->data + (piece.data - bytes.data), piece.length}
                        : SLICE("");
}

struct tier_query fetch_own_query(struct tier_query query, struct slice bytes,
                                  const struct buffer *copy)
{
    query.key = own_copy(query.key, bytes, copy);
    query.arguments = own_copy(query.arguments, bytes, copy);
    return query;
}

void fetch_add_key(struct fetch *fetch, const struct job *job, struct tier_query query,
                   size_t position)
{
    struct part *part = &fetch->parts[fetch->count++];
    *part = (struct part){
        .fill = {.query = fetch_own_query(query, job->request->bytes, &fetch->command),
                 .sent_at = fetch->proxy->now,
                 .joinable = fetch->role != ROLE_MGET},
        .fetch = fetch,
        .deadline = NEVER,
        .position = position};
    entries_begin_fill(fetch->proxy->cache, &part->fill);
}

static void ask_about_key(struct fetch *fetch, struct call *call,
                          void (*done)(struct call *, struct slice, enum outcome),
                          struct slice command, struct slice key)
{
    const struct slice question[] = {command, key};
    resp_write_command(send_call(fetch, call, done), question, COUNT_OF(question));
}

/* PTTL goes first: sent second, it could miss a key that the read still saw. */
static void ask_deadlines(struct fetch *fetch, const struct scope *scope)
{
    for (struct part *part = fetch->parts; part < fetch->parts + fetch->count; part++) {
        if (scope->feed.mode == FEED_TRACKING)
            buffer_append(send_call(fetch, &part->caching_call, on_caching),
                          SLICE("*3\r\n$6\r\nCLIENT\r\n$7\r\nCACHING\r\n$3\r\nyes\r\n"));
        ask_about_key(fetch, &part->ttl_call, on_ttl, SLICE("PTTL"), part->fill.query.key);
    }
}

static void ask_field_deadlines(struct fetch *fetch)
{
    const struct tier_query *query = &fetch->parts[0].fill.query;
    if (fetch->role == ROLE_NAMED_FIELDS)
        ask_fields(fetch, query->arguments, fetch->field_count, 1);
    if (fetch->role == ROLE_ALL_VALUES)
        ask_about_key(fetch, &fetch->names_call, on_names, SLICE("HKEYS"), query->key);
}

static void send_registered(struct request *request, struct link *link)
{
    struct fetch *fetch = request->fetch;
    fetch->link = link;
    request->send = NULL;
    ask_field_deadlines(fetch);
    request_send(request, link, buffer_slice(&request->bytes));
}

static void prepare(const struct fetch *fetch, struct scope *scope)
{
    if (fetch->role == ROLE_MGET)
        rights_note_mget_fill(scope);
    scope_prepare_fill(scope);
}

/* A change between the read and a later registration would go unheard. */
static void register_first(struct fetch *fetch, const struct job *job, struct scope *scope,
                           struct request *request)
{
    prepare(fetch, scope);
    fetch->link = scope->tracker->link;
    fetch->waiting = request;
    fetch->proxy->counters.forwarded_commands++;
    request_keep(request, job->request->bytes);
    request->send = send_registered;
    request_set_state(request, REQUEST_QUEUED);
    request_hold(request, HOLD_ALL);
    ask_deadlines(fetch, scope);
}

void fetch_ask(struct fetch *fetch, struct scope *scope)
{
    ASSERT(!scope_registers_apart(scope));
    prepare(fetch, scope);
    fetch->link = shared_link_current(scope)->link;
    ask_deadlines(fetch, scope);
    ask_field_deadlines(fetch);
}

void fetch_send(struct fetch *fetch, const struct job *job, struct scope *scope,
                struct request *request)
{
    if (fetch) {
        request->fetch = fetch;
        request->call.done = on_read;
        if (scope_registers_apart(scope)) {
            register_first(fetch, job, scope, request);
            return;
        }
        fetch_ask(fetch, scope);
    }
    forward_send(job, request);
}
