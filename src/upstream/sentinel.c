#include "hearth/upstream/sentinel.h"

#include "hearth/resp/reader.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/incident.h"

#define POLL_INTERVAL (500 * MILLISECOND)
/* In a failover, the server that is named may take a moment to become a primary. */
#define CANDIDATE_PATIENCE (5 * SECOND)

/* A name stands for a Sentinel at each of its addresses. */
#define MOST_PER_NAME COUNT_OF(((struct resolution *)0)->addresses)

struct sentinel {
    struct sentinel_watch *watch;
    struct server *server;
    struct link *link;
    size_t siblings;     /* that have been added for its name's other addresses */
    int64_t epoch_heard; /* ahead of the address that goes with it */
    int64_t epoch;       /* of `primary`; negative while it has named none */
    struct address primary;
    struct incident trouble;
};

struct sentinel_watch {
    struct upstream_context *context;
    const struct discovery_handler *handler;
    void *owner;
    struct timer timer;
    struct address primary; /* as last announced */
    int64_t epoch;          /* the newest in which a Sentinel named it */
    struct address candidate;
    int64_t candidate_epoch;
    struct link *check; /* to the candidate */
    struct incident bad_candidate;
    size_t name_count; /* the first Sentinels are one for each */
    size_t count;
    struct sentinel sentinels[];
};

static void complain(struct sentinel *sentinel, const char *problem, struct slice detail)
{
    struct error trouble;
    error_set(&trouble, "%s %s: %.*s", address_format(&sentinel->server->address).text, problem,
              SLICE_PRINT(detail));
    /* One that answers at last, but still names no primary, has something new to say. */
    bool is_news = sentinel->link && strcmp(trouble.text, sentinel->trouble.cause.text) != 0;
    sentinel->trouble.is_logged &= !is_news;
    if (incident_note(&sentinel->trouble, trouble.text, 0))
        log_write(LOG_WARNING, "%s", trouble.text);
    sentinel->watch->handler->failed(sentinel->watch->owner, trouble.text);
}

static void note_answer(struct sentinel *sentinel)
{
    if (!sentinel->trouble.since)
        return;
    log_write(LOG_NOTICE, "%s (a Sentinel) names a primary again after %.1f s",
              address_format(&sentinel->server->address).text,
              incident_seconds(&sentinel->trouble));
    sentinel->trouble = (struct incident){0};
}

static void refuse_candidate(struct sentinel_watch *watch, const char *reason)
{
    struct error trouble;
    error_set(&trouble, "%s is named by the Sentinels: %s", address_format(&watch->candidate).text,
              reason);
    if (incident_note(&watch->bad_candidate, trouble.text,
                      watch->primary.port ? CANDIDATE_PATIENCE : 0))
        log_write(LOG_WARNING, "%s", trouble.text);
    watch->handler->failed(watch->owner, trouble.text);
}

static void note_primary_usable(struct sentinel_watch *watch)
{
    if (watch->bad_candidate.is_logged)
        log_write(LOG_NOTICE, "the Sentinels name %s as primary, after %.1f s with none to use",
                  address_format(&watch->primary).text, incident_seconds(&watch->bad_candidate));
    watch->bad_candidate = (struct incident){0};
}

static void end_check(struct sentinel_watch *watch)
{
    if (watch->check)
        link_close(watch->check);
    watch->check = NULL;
}

static void accept_candidate(struct sentinel_watch *watch)
{
    end_check(watch);
    watch->primary = watch->candidate;
    watch->epoch = watch->candidate_epoch;
    note_primary_usable(watch);
    discovery_map_single(watch->handler, watch->owner, &watch->primary);
}

static void on_role(void *context, struct slice reply)
{
    struct sentinel_watch *watch = context;
    struct slice rest = reply;
    resp_read(&rest);
    /* Where ROLE is denied, the handshake has told as much. */
    bool is_primary = resp_is_error(reply) ? !link_server_info(watch->check)->replica
                                           : slice_is(resp_read(&rest).text, "master");
    if (is_primary) {
        accept_candidate(watch);
        return;
    }
    end_check(watch);
    refuse_candidate(watch, "it is not a primary");
}

static void on_check_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct sentinel_watch *watch = owner;
    watch->check = NULL;
    /* With no login of its own Hearth cannot ask, but clients that have one must be served. */
    if (outcome == OUTCOME_REFUSED)
        accept_candidate(watch);
    else
        refuse_candidate(watch, reason);
}

static void check_candidate(struct sentinel_watch *watch, const struct address *candidate,
                            int64_t epoch)
{
    static const struct link_handler handler = {.closed = on_check_closed};
    const struct config *config = watch->context->config;
    end_check(watch);
    watch->candidate = *candidate;
    watch->candidate_epoch = epoch;
    struct server *server = server_create_node(watch->context, candidate, "");
    struct handshake handshake = handshake_as(config->upstream_user, config->upstream_password, 2);
    watch->check = link_open(server, &handshake, &handler, watch);
    control_send(watch->check, on_role, watch, "ROLE");
    server_release(server);
}

/* Of the Sentinels with the newest epoch, one that names the present primary prevails. */
static void weigh_reports(struct sentinel_watch *watch)
{
    const struct sentinel *best = &watch->sentinels[0];
    for (size_t i = 1; i < watch->count; i++) {
        const struct sentinel *other = &watch->sentinels[i];
        if (other->epoch > best->epoch ||
            (other->epoch == best->epoch && address_equal(&other->primary, &watch->primary)))
            best = other;
    }
    size_t agreeing = 0;
    for (size_t i = 0; i < watch->count; i++)
        if (watch->sentinels[i].epoch >= 0 &&
            address_equal(&watch->sentinels[i].primary, &best->primary))
            agreeing++;
    bool is_present = best->epoch >= 0 && address_equal(&best->primary, &watch->primary);
    /* An older epoch is a Sentinel that lags, unless most of them have been set up anew. */
    bool is_believed = best->epoch >= watch->epoch || agreeing > watch->count / 2;
    if (is_present && is_believed) {
        watch->epoch = best->epoch;
        note_primary_usable(watch);
    }
    if (is_present || !is_believed)
        end_check(watch);
    else if (!watch->check || !address_equal(&best->primary, &watch->candidate))
        check_candidate(watch, &best->primary, best->epoch);
}

static void on_epoch(void *context, struct slice reply)
{
    struct sentinel *sentinel = context;
    if (!slice_to_integer(resp_peek(resp_find(reply, "config-epoch")).text, &sentinel->epoch_heard))
        sentinel->epoch_heard = 0;
}

static void on_address(void *context, struct slice reply)
{
    struct sentinel *sentinel = context;
    struct resp_value header = resp_read(&reply);
    struct slice host = resp_read(&reply).text;
    int64_t port = 0;
    slice_to_integer(resp_read(&reply).text, &port);
    sentinel->epoch = address_set(&sentinel->primary, host, port) ? sentinel->epoch_heard : -1;
    if (header.type == RESP_ERROR)
        complain(sentinel, "names no primary", header.text);
    else if (sentinel->epoch < 0)
        complain(sentinel, "does not know this sentinel-master",
                 slice_of(sentinel->watch->context->config->sentinel_master));
    else
        note_answer(sentinel);
    weigh_reports(sentinel->watch);
}

/* The epoch comes first, so the address is never older than the epoch that vouches for it. */
static void ask(struct sentinel *sentinel)
{
    const char *name = sentinel->watch->context->config->sentinel_master;
    control_send(sentinel->link, on_epoch, sentinel, "SENTINEL MASTER %s", name);
    control_send(sentinel->link, on_address, sentinel, "SENTINEL GET-MASTER-ADDR-BY-NAME %s", name);
}

static bool on_frame(void *owner, struct slice frame)
{
    if (frame.data[0] != '>')
        return false;
    resp_read(&frame);
    if (slice_is(resp_read(&frame).text, "subscribe"))
        return false;
    ask(owner);
    return true;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct sentinel *sentinel = owner;
    sentinel->link = NULL;
    sentinel->epoch = -1;
    complain(sentinel, "(a Sentinel) is lost",
             outcome == OUTCOME_REFUSED ? SLICE("the login is refused; check sentinel-password")
                                        : slice_of(reason));
}

static void add_sentinel(struct sentinel_watch *watch, const struct address *address, size_t rank)
{
    const struct config *config = watch->context->config;
    struct server *server = server_create(watch->context, address, config->sentinel_tls,
                                          config->upstream_tls_server_name);
    server->rank = rank;
    watch->sentinels[watch->count++] =
        (struct sentinel){.watch = watch, .server = server, .epoch = -1};
}

static void add_further_addresses(struct sentinel_watch *watch)
{
    for (size_t i = 0; i < watch->name_count; i++) {
        struct sentinel *first = &watch->sentinels[i];
        while (first->siblings + 1 < first->server->resolution.count)
            add_sentinel(watch, &first->server->address, 1 + ++first->siblings);
    }
}

static void poll_all(void *context)
{
    static const struct link_handler handler = {.on_frame = on_frame, .closed = on_closed};
    struct sentinel_watch *watch = context;
    const struct config *config = watch->context->config;
    struct handshake handshake = handshake_as(config->sentinel_user, config->sentinel_password, 3);
    add_further_addresses(watch);
    for (size_t i = 0; i < watch->count; i++) {
        struct sentinel *sentinel = &watch->sentinels[i];
        if (!sentinel->link) {
            sentinel->link = link_open(sentinel->server, &handshake, &handler, sentinel);
            control_send(sentinel->link, NULL, NULL, "SUBSCRIBE +switch-master");
            ask(sentinel);
        } else if (!link_oldest_call(sentinel->link)) {
            ask(sentinel);
        }
    }
    timer_start(&watch->timer, POLL_INTERVAL);
}

void *sentinel_watch_start(struct upstream_context *context,
                           const struct discovery_handler *handler, void *owner)
{
    const struct config *config = context->config;
    size_t count = config->upstream.count;
    struct sentinel_watch *watch =
        memory_zeroed(1, sizeof *watch + count * MOST_PER_NAME * sizeof(struct sentinel));
    watch->context = context;
    watch->handler = handler;
    watch->owner = owner;
    watch->name_count = count;
    for (size_t i = 0; i < count; i++)
        add_sentinel(watch, &config->upstream.items[i], 1);
    timer_init(&watch->timer, context->loop, poll_all, watch);
    poll_all(watch);
    return watch;
}

void sentinel_watch_stop(void *opaque)
{
    struct sentinel_watch *watch = opaque;
    end_check(watch);
    for (size_t i = 0; i < watch->count; i++) {
        if (watch->sentinels[i].link)
            link_close(watch->sentinels[i].link);
        server_release(watch->sentinels[i].server);
    }
    timer_free(&watch->timer);
    free(watch);
}
