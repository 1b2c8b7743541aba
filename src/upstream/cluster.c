#include "hearth/upstream/cluster.h"

#include <hiredis/hiredis.h>
#include <stdio.h>

#include "hearth/resp/reader.h"
#include "hearth/resp/slot.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/incident.h"

#define POLL_INTERVAL SECOND
#define RESTING_INTERVAL (60 * SECOND)
#define HURRIED_INTERVAL (50 * MILLISECOND)
/* Long enough for the other nodes to have been asked. */
#define REFUSAL_PATIENCE (2 * SECOND)

enum {
    FIRST_NODE_FIELD = 2,
    METADATA_FIELD = 3,
    MOST_CONTACTS = 64
};

struct contact {
    struct address address;
    char host_name[256];
};

struct cluster_watch {
    struct upstream_context *context;
    const struct discovery_handler *handler;
    void *owner;
    struct contact contacts[MOST_CONTACTS]; /* nodes of the latest map, to ask after the seeds */
    size_t contact_count;
    size_t turn;
    struct address asked;
    struct link *link;
    bool asking;
    bool hurried;
    struct address unconfirmed; /* with port zero, nothing is being asked about */
    struct timer timer;
    bool has_map;
    struct incident trouble;
};

static struct slice text_of(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_STRING ? (struct slice){reply->str, (size_t)reply->len}
                                             : SLICE("");
}

/* A node is [endpoint, port, id, metadata]. No endpoint means the host that was asked. */
static bool read_contact(const struct cluster_watch *watch, const redisReply *node,
                         struct contact *contact)
{
    if (node->type != REDIS_REPLY_ARRAY || node->elements < 2)
        return false;
    struct slice host = text_of(node->element[0]);
    contact->host_name[0] = '\0';
    const redisReply *metadata =
        node->elements > METADATA_FIELD ? node->element[METADATA_FIELD] : NULL;
    for (size_t i = 0; metadata && i + 1 < metadata->elements; i += 2) {
        struct slice name = text_of(metadata->element[i]);
        struct slice value = text_of(metadata->element[i + 1]);
        if (slice_is(name, "hostname"))
            snprintf(contact->host_name, sizeof contact->host_name, "%.*s", SLICE_PRINT(value));
        else if (slice_is(name, "ip") && slice_is(host, "?"))
            host = value;
    }
    return address_set(&contact->address, host.length ? host : slice_of(watch->asked.host),
                       node->element[1]->integer);
}

static void remember(struct cluster_watch *watch, const struct contact *contact)
{
    for (size_t i = 0; i < watch->contact_count; i++)
        if (address_equal(&watch->contacts[i].address, &contact->address))
            return;
    if (watch->contact_count < MOST_CONTACTS)
        watch->contacts[watch->contact_count++] = *contact;
}

/* An entry is [first slot, last slot, primary, replicas...]. */
static bool read_range(struct cluster_watch *watch, const redisReply *entry,
                       struct slot_range *range)
{
    struct contact contact;
    if (entry->type != REDIS_REPLY_ARRAY || entry->elements <= FIRST_NODE_FIELD ||
        !read_contact(watch, entry->element[FIRST_NODE_FIELD], &contact))
        return false;
    long long first = entry->element[0]->integer;
    long long last = entry->element[1]->integer;
    if (first < 0 || first > last || last >= SLOT_COUNT)
        return false;
    *range =
        (struct slot_range){.first = (int)first, .last = (int)last, .primary = contact.address};
    memcpy(range->host_name, contact.host_name, sizeof range->host_name);
    for (size_t i = FIRST_NODE_FIELD; i < entry->elements; i++)
        if (read_contact(watch, entry->element[i], &contact))
            remember(watch, &contact);
    return true;
}

/* Once there is a map, a node that cannot be reached is for its own feed to report. */
static void log_trouble(struct cluster_watch *watch, const char *trouble, bool has_answered)
{
    bool is_new_seed = !watch->has_map && watch->turn < watch->context->config->upstream.count;
    watch->trouble.is_logged &= !is_new_seed;
    bool is_news = (!watch->has_map || has_answered) &&
                   incident_note(&watch->trouble, trouble, watch->has_map ? REFUSAL_PATIENCE : 0);
    if (is_news)
        log_write(LOG_WARNING, "%s", trouble);
}

static void try_another_node(struct cluster_watch *watch, const char *reason, bool has_answered)
{
    struct error trouble;
    error_set(&trouble, "no slot map from %s: %s", address_format(&watch->asked).text, reason);
    log_trouble(watch, trouble.text, has_answered);
    watch->link = NULL;
    watch->asking = false;
    watch->turn++;
    bool tried_all =
        watch->turn % (watch->context->config->upstream.count + watch->contact_count) == 0;
    timer_start(&watch->timer, tried_all ? POLL_INTERVAL / 4 : MILLISECOND);
    watch->handler->failed(watch->owner, trouble.text);
}

static bool publish_map(struct cluster_watch *watch, const redisReply *map)
{
    if (!map || map->type != REDIS_REPLY_ARRAY || map->elements == 0 || map->elements > SLOT_COUNT)
        return false;
    struct slot_range *ranges = memory_zeroed(map->elements, sizeof *ranges);
    size_t count = 0;
    watch->contact_count = 0;
    for (size_t i = 0; i < map->elements; i++)
        count += read_range(watch, map->element[i], &ranges[count]) ? 1 : 0;
    if (count > 0)
        watch->handler->mapped(watch->owner, ranges, count);
    free(ranges);
    return count > 0;
}

static void on_map(void *context, struct slice reply)
{
    struct cluster_watch *watch = context;
    redisReader *reader = redisReaderCreate();
    void *parsed = NULL;
    if (reader && redisReaderFeed(reader, reply.data, reply.length) == REDIS_OK)
        redisReaderGetReply(reader, &parsed);
    const redisReply *map = parsed;
    watch->asking = false;
    if (publish_map(watch, map)) {
        if (watch->trouble.is_logged)
            log_write(LOG_NOTICE, "a slot map has come from %s after %.1f s",
                      address_format(&watch->asked).text, incident_seconds(&watch->trouble));
        watch->trouble = (struct incident){0};
        watch->has_map = true;
        uint64_t interval = watch->context->awake_feeds ? POLL_INTERVAL : RESTING_INTERVAL;
        timer_start(&watch->timer, watch->hurried ? HURRIED_INTERVAL : interval);
    } else {
        link_close(watch->link);
        try_another_node(
            watch, map && map->type == REDIS_REPLY_ERROR ? map->str : "it knows no slots", true);
    }
    freeReplyObject(parsed);
    redisReaderFree(reader);
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    try_another_node(owner,
                     outcome == OUTCOME_REFUSED
                         ? "the login is refused; check upstream-user and upstream-password"
                         : reason,
                     outcome == OUTCOME_REFUSED);
}

static void open_link(struct cluster_watch *watch)
{
    static const struct link_handler handler = {.closed = on_closed};
    const struct config *config = watch->context->config;
    size_t seeds = config->upstream.count;
    size_t index = watch->turn % (seeds + watch->contact_count);
    const char *name = index < seeds ? "" : watch->contacts[index - seeds].host_name;
    watch->asked =
        index < seeds ? config->upstream.items[index] : watch->contacts[index - seeds].address;

    struct server *server = server_create_node(watch->context, &watch->asked, name);
    /* Each time that a seed's turn comes, another of its name's addresses is first. */
    server->rank = 1 + watch->turn / (seeds + watch->contact_count);
    struct handshake handshake = handshake_as(config->upstream_user, config->upstream_password, 2);
    watch->link = link_open(server, &handshake, &handler, watch);
    server_release(server);
}

static void ask(void *context)
{
    struct cluster_watch *watch = context;
    if (!watch->link) {
        open_link(watch);
        watch->unconfirmed.port = 0;
    }
    watch->asking = true;
    watch->hurried = false;
    control_send(watch->link, on_map, watch, "CLUSTER SLOTS");
}

void *cluster_watch_start(struct upstream_context *context, const struct discovery_handler *handler,
                          void *owner)
{
    struct cluster_watch *watch = memory_zeroed(1, sizeof *watch);
    watch->context = context;
    watch->handler = handler;
    watch->owner = owner;
    timer_init(&watch->timer, context->loop, ask, watch);
    ask(watch);
    return watch;
}

void cluster_watch_stop(void *opaque)
{
    struct cluster_watch *watch = opaque;
    if (watch->link)
        link_close(watch->link);
    timer_free(&watch->timer);
    free(watch);
}

void cluster_watch_move_on(void *opaque)
{
    struct cluster_watch *watch = opaque;
    if (!watch->link)
        return;
    link_close(watch->link);
    watch->link = NULL;
    watch->turn++;
    ask(watch);
    timer_stop(&watch->timer);
}

/* A node's endpoints read "IP:PORT@BUS-PORT,HOST-NAME,tls-port=PORT", and may end at any comma. */
static bool has_endpoint(struct slice endpoints, const struct address *address)
{
    struct slice host = slice_of(address->host);
    struct digits digits;
    struct slice port = slice_from_integer(address->port, &digits);
    struct slice first = slice_split(&endpoints, ',');
    struct slice both = slice_split(&first, '@');
    struct slice ip = both;
    while (ip.length > 0 && ip.data[--ip.length] != ':')
        continue;
    struct slice name = slice_split(&endpoints, ',');
    bool has_host = slice_equal(ip, host) || slice_equal(name, host);
    bool has_port = both.length > 0 && slice_equal(slice_after(both, ip.length + 1), port);
    while (endpoints.length) {
        struct slice value = slice_split(&endpoints, ',');
        has_port |=
            slice_contains(slice_split(&value, '='), SLICE("-port")) && slice_equal(value, port);
    }
    return has_host && has_port;
}

static void on_nodes(void *context, struct slice reply)
{
    struct cluster_watch *watch = context;
    struct address address = watch->unconfirmed;
    watch->unconfirmed.port = 0;
    for (struct slice text = resp_peek(reply).text; text.length;) {
        struct slice line = slice_split(&text, '\n');
        slice_split(&line, ' '); /* the id */
        struct slice endpoints = slice_split(&line, ' ');
        if (slice_contains(slice_split(&line, ' '), SLICE("master")) &&
            has_endpoint(endpoints, &address))
            watch->handler->confirmed(watch->owner, &address);
    }
}

void cluster_watch_confirm(void *opaque, const struct address *address)
{
    struct cluster_watch *watch = opaque;
    if (!watch->link || watch->unconfirmed.port)
        return;
    watch->unconfirmed = *address;
    control_send(watch->link, on_nodes, watch, "CLUSTER NODES");
}

void cluster_watch_refresh(void *opaque)
{
    struct cluster_watch *watch = opaque;
    if (!watch->hurried && !watch->asking && watch->link)
        timer_start(&watch->timer, HURRIED_INTERVAL);
    watch->hurried = true;
}
