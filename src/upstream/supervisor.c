#include "hearth/upstream/supervisor.h"

#include <stdio.h>

#include "hearth/config/config.h"
#include "hearth/upstream/discovery.h"
#include "hearth/upstream/feed.h"

#define DOUBT_INTERVAL SECOND

struct listener {
    struct loop *loop;
    news_callback *hear;
    void *owner;
};

struct supervisor {
    struct upstream_context *context;
    const struct supervisor_handler *handler;
    void *owner;
    struct listener *listeners;
    size_t listener_count;

    const struct discovery *discovery;
    void *watch;
    struct list feeds;
    bool has_map; /* from the present sources */
    size_t failures;

    struct wakeup attention;
    _Atomic bool refresh_wanted;
    _Atomic bool doubt_wanted;
    _Atomic uint64_t doubted_at;
};

struct delivery {
    const struct listener *listener;
    struct news *news;
};

static void deliver(void *context)
{
    struct delivery *delivery = context;
    delivery->listener->hear(delivery->listener->owner, delivery->news);
    news_release(delivery->news);
    free(delivery);
}

/* Takes over the caller's reference. */
static void publish(struct supervisor *supervisor, struct news *news)
{
    for (size_t i = 0; i < supervisor->listener_count; i++) {
        struct delivery *delivery = memory_allocate(sizeof *delivery);
        *delivery = (struct delivery){&supervisor->listeners[i], news};
        news->references++;
        loop_post(supervisor->listeners[i].loop, deliver, delivery);
    }
    news_release(news);
}

static void publish_about(struct supervisor *supervisor, enum news_kind kind, struct feed *feed,
                          uint64_t since)
{
    struct news *news = news_create(kind);
    news->since = since;
    news->is_other_server = feed->whereabouts.is_new;
    news->feed = feed_state_hold(feed->state);
    publish(supervisor, news);
}

static bool on_key_changed(void *owner, struct slice key)
{
    struct supervisor *supervisor = owner;
    return supervisor->handler->key_changed(supervisor->owner, key);
}

static void on_all_changed(void *owner, struct feed *feed)
{
    struct supervisor *supervisor = owner;
    supervisor->handler->all_changed(supervisor->owner, feed->state);
    supervisor_refresh(supervisor);
}

static void on_fence_ended(void *owner)
{
    struct supervisor *supervisor = owner;
    supervisor->handler->fence_ended(supervisor->owner);
}

static void on_located(void *owner, struct feed *feed)
{
    publish_about(owner, NEWS_LOCATED, feed, 0);
}

static void on_demoted(void *owner, struct feed *feed)
{
    publish_about(owner, NEWS_DEMOTED, feed, 0);
}

static void on_replaced(void *owner, struct feed *feed, uint64_t since)
{
    publish_about(owner, NEWS_REPLACED, feed, since);
}

static void on_commands_listed(void *owner, struct slice reply)
{
    struct news *news = news_create(NEWS_COMMANDS);
    buffer_append(&news->text, reply);
    publish(owner, news);
}

static struct feed *get_feed(struct supervisor *supervisor, const struct slot_range *range)
{
    static const struct feed_handler handler = {on_key_changed,    on_all_changed, on_fence_ended,
                                                on_located,        on_demoted,     on_replaced,
                                                on_commands_listed};
    LIST_EACH(feed, &supervisor->feeds, struct feed, place)
        if (address_equal(&feed->server->address, &range->primary))
            return feed;
    struct server *server =
        server_create_node(supervisor->context, &range->primary, range->host_name);
    struct feed *feed = feed_start(server, &supervisor->attention, &handler, supervisor);
    feed->clustered = supervisor->discovery->has_slots;
    list_append(&supervisor->feeds, &feed->place);
    return feed;
}

/* Its index in the map, or the count of nodes if it is not there. */
static size_t find_in_map(const struct news *map, const struct feed *feed)
{
    size_t index = 0;
    while (index < map->node_count && map->nodes[index].feed != feed->state)
        index++;
    return index;
}

static void add_range(struct supervisor *supervisor, struct news *map,
                      const struct slot_range *range)
{
    struct feed *feed = get_feed(supervisor, range);
    size_t index = find_in_map(map, feed);
    if (index == map->node_count) {
        map->nodes = memory_resize(map->nodes, ++map->node_count * sizeof *map->nodes);
        map->nodes[index] =
            (struct map_node){.address = range->primary, .feed = feed_state_hold(feed->state)};
        memcpy(map->nodes[index].host_name, range->host_name, sizeof range->host_name);
    }
    for (int slot = range->first; map->owners && slot <= range->last; slot++)
        map->owners[slot] = (uint16_t)(index + 1);
}

/* It is a failover if a node that is new to the map has its slots. */
static void drop_feed(struct supervisor *supervisor, struct feed *feed, const struct news *map)
{
    size_t owner = map->owners ? map->owners[feed->some_slot] : 1;
    struct feed *heir = NULL;
    LIST_EACH(other, &supervisor->feeds, struct feed, place)
        if (owner && other->state == map->nodes[owner - 1].feed && !other->is_mapped)
            heir = other;
    if (heir && supervisor->has_map && supervisor->discovery->authority)
        journal_hand_over(feed, heir, supervisor->discovery->authority);
    else
        journal_close(feed, supervisor->has_map ? map->departure : "upstream has been changed");
    feed_stop(feed);
}

static void on_mapped(void *owner, const struct slot_range *ranges, size_t count)
{
    struct supervisor *supervisor = owner;
    struct news *map = news_create(NEWS_MAP);
    map->deposes = supervisor->discovery->deposes && supervisor->has_map;
    map->departure = supervisor->discovery->departure;
    if (supervisor->discovery->has_slots)
        map->owners = memory_zeroed(SLOT_COUNT, sizeof *map->owners);
    for (size_t i = 0; i < count; i++)
        add_range(supervisor, map, &ranges[i]);
    /* A node may be alone in listing itself at an address that it no longer has. */
    LIST_EACH(feed, &supervisor->feeds, struct feed, place) {
        if (find_in_map(map, feed) == map->node_count)
            drop_feed(supervisor, feed, map);
        else if (feed->clustered && !feed->state->seems_alive)
            supervisor_doubt(supervisor);
    }
    for (size_t i = 0; i < count; i++) {
        struct feed *feed = get_feed(supervisor, &ranges[i]);
        feed->is_mapped = true;
        feed->some_slot = ranges[i].first;
    }
    supervisor->has_map = true;
    publish(supervisor, map);
}

static void on_confirmed(void *owner, const struct address *address)
{
    struct news *news = news_create(NEWS_CONFIRMED);
    news->address = *address;
    publish(owner, news);
}

static void on_search_failed(void *owner, const char *reason)
{
    struct supervisor *supervisor = owner;
    struct news *news = news_create(NEWS_TROUBLE);
    buffer_append(&news->text, slice_of(reason));
    news->ends_search = ++supervisor->failures >= supervisor->context->config->upstream.count;
    publish(supervisor, news);
}

static void start_discovery(struct supervisor *supervisor)
{
    static const struct discovery_handler handler = {on_mapped, on_confirmed, on_search_failed};
    supervisor->discovery = discovery_of(supervisor->context->config);
    supervisor->failures = 0;
    supervisor->watch = supervisor->discovery->start(supervisor->context, &handler, supervisor);
}

static void stop_discovery(struct supervisor *supervisor)
{
    if (supervisor->watch)
        supervisor->discovery->stop(supervisor->watch);
    supervisor->watch = NULL;
}

static void attend(void *context)
{
    struct supervisor *supervisor = context;
    const struct discovery *discovery = supervisor->discovery;
    bool doubts = supervisor->doubt_wanted && atomic_exchange(&supervisor->doubt_wanted, false);
    bool refreshes =
        supervisor->refresh_wanted && atomic_exchange(&supervisor->refresh_wanted, false);
    if (supervisor->watch && doubts && discovery->doubt)
        discovery->doubt(supervisor->watch);
    if (supervisor->watch && refreshes && discovery->refresh)
        discovery->refresh(supervisor->watch);
    LIST_EACH(feed, &supervisor->feeds, struct feed, place) {
        if (feed_attend(feed))
            supervisor_refresh(supervisor);
        if (doubts && discovery->names_any_server)
            whereabouts_doubt(feed);
    }
}

struct supervisor *supervisor_create(struct upstream_context *context,
                                     const struct supervisor_handler *handler, void *owner)
{
    struct supervisor *supervisor = memory_allocate(sizeof *supervisor);
    *supervisor = (struct supervisor){.context = context, .handler = handler, .owner = owner};
    list_init(&supervisor->feeds);
    wakeup_init(&supervisor->attention, context->loop, attend, supervisor);
    return supervisor;
}

void supervisor_add_listener(struct supervisor *supervisor, struct loop *loop, news_callback *hear,
                             void *listener)
{
    size_t count = ++supervisor->listener_count;
    supervisor->listeners = memory_resize(supervisor->listeners, count * sizeof(struct listener));
    supervisor->listeners[count - 1] = (struct listener){loop, hear, listener};
}

void supervisor_start(struct supervisor *supervisor)
{
    struct news *news = news_create(NEWS_RESTART);
    news->has_slots = discovery_of(supervisor->context->config)->has_slots;
    publish(supervisor, news);
    supervisor->has_map = false;
    start_discovery(supervisor);
}

void supervisor_stop(struct supervisor *supervisor)
{
    stop_discovery(supervisor);
    LIST_EACH(feed, &supervisor->feeds, struct feed, place)
        feed_stop(feed);
}

void supervisor_destroy(struct supervisor *supervisor)
{
    free(supervisor->listeners);
    free(supervisor);
}

static bool share_an_address(const struct config_addresses *left,
                             const struct config_addresses *right)
{
    for (size_t i = 0; i < left->count; i++)
        for (size_t j = 0; j < right->count; j++)
            if (address_equal(&left->items[i], &right->items[j]))
                return true;
    return false;
}

/* The nodes stay, with their feeds and links, in case the next map names them again. */
static void change_sources(struct supervisor *supervisor, const struct config *old)
{
    const struct config *new = supervisor->context->config;
    bool same_question = old->upstream_mode ==
                         new->upstream_mode &&strcmp(old->sentinel_master, new->sentinel_master) ==
                         0;
    if (same_question && old->sentinel_tls == new->sentinel_tls &&config_addresses_equal(
                                                  &old->upstream, &new->upstream))
        return;
    stop_discovery(supervisor);
    if (!same_question || !share_an_address(&old->upstream, &new->upstream)) {
        supervisor->has_map = false;
        publish(supervisor, news_create(NEWS_SEARCH));
    }
    start_discovery(supervisor);
}

void supervisor_configure(struct supervisor *supervisor, const struct config *old)
{
    const struct config *new = supervisor->context->config;
    if (supervisor->discovery->has_slots != discovery_of(new)->has_slots ||
        old->upstream_tls != new->upstream_tls ||
        strcmp(old->upstream_tls_server_name, new->upstream_tls_server_name) != 0) {
        LIST_EACH(feed, &supervisor->feeds, struct feed, place)
            journal_close(feed, "upstream has been changed");
        supervisor_stop(supervisor);
        supervisor_start(supervisor);
        return;
    }
    bool replan = old->upstream_overhead_limit != new->upstream_overhead_limit;
    bool renegotiate = old->invalidation != new->invalidation ||
                       old->cache_mode != new->cache_mode ||
                       old->upstream_notifications != new->upstream_notifications ||
                       !config_patterns_equal(&old->cache_keys, &new->cache_keys) ||
                       !config_patterns_equal(&old->cache_commands, &new->cache_commands) ||
                       strcmp(old->upstream_user, new->upstream_user) != 0 ||
                       strcmp(old->upstream_password, new->upstream_password) != 0;
    LIST_EACH(feed, &supervisor->feeds, struct feed, place) {
        if (renegotiate || (replan && feed->account.planner.reason.text[0])) {
            account_reset_plan(feed);
            feed->failed_at = feed->distrust_until = 0;
            feed_restart(feed);
        } else if (old->max_staleness != new->max_staleness) {
            feed_beat_now(feed);
        }
        account_survey(feed);
    }
    change_sources(supervisor, old);
}

size_t supervisor_report_prefixes(const struct supervisor *supervisor,
                                  struct prefix_report **reports)
{
    size_t count = 0;
    *reports = NULL;
    LIST_EACH(feed, &supervisor->feeds, struct feed, place) {
        *reports = memory_resize(*reports, (count + PREFIX_ROWS) * sizeof **reports);
        count += account_report_prefixes(feed, *reports + count);
    }
    return count;
}

void supervisor_reset_prefixes(struct supervisor *supervisor)
{
    LIST_EACH(feed, &supervisor->feeds, struct feed, place)
        feed->account.ledger = (struct ledger){0};
}

void supervisor_refresh(struct supervisor *supervisor)
{
    supervisor->refresh_wanted = true;
    wakeup_send(&supervisor->attention);
}

void supervisor_doubt(struct supervisor *supervisor)
{
    uint64_t now = clock_now();
    if (now < supervisor->doubted_at + DOUBT_INTERVAL)
        return;
    supervisor->doubted_at = now;
    supervisor->doubt_wanted = true;
    wakeup_send(&supervisor->attention);
}

/* What another thread asks, on its way to the supervisor's. */
struct question {
    struct supervisor *supervisor;
    struct address address;
    struct feed_state *feed;
    struct buffer command;
    struct call call;
    answer_callback *done;
    void *context;
};

static void submit(struct question content, loop_callback *run)
{
    struct question *question = memory_allocate(sizeof *question);
    struct loop *loop = content.supervisor->context->loop;
    *question = content;
    if (loop_is_current(loop))
        run(question);
    else
        loop_post(loop, run, question);
}

static void confirm(void *context)
{
    struct question *question = context;
    struct supervisor *supervisor = question->supervisor;
    if (supervisor->watch && supervisor->discovery->confirm)
        supervisor->discovery->confirm(supervisor->watch, &question->address);
    free(question);
}

void supervisor_confirm(struct supervisor *supervisor, const struct address *address)
{
    submit((struct question){.supervisor = supervisor, .address = *address}, confirm);
}

static void on_answer(struct call *call, struct slice reply, enum outcome outcome)
{
    struct question *question = CONTAINER_OF(call, struct question, call);
    question->done(question->context, outcome == OUTCOME_ANSWERED ? reply : SLICE(""));
    feed_state_release(question->feed);
    buffer_free(&question->command);
    free(question);
}

static void ask(void *context)
{
    struct question *question = context;
    question->call = (struct call){.done = on_answer, .sent_at = clock_now()};
    LIST_EACH(feed, &question->supervisor->feeds, struct feed, place) {
        if (feed->state == question->feed && feed->link) {
            buffer_append(link_send(feed->link, &question->call), buffer_slice(&question->command));
            return;
        }
    }
    on_answer(&question->call, SLICE(""), OUTCOME_UNSENT);
}

void supervisor_ask(struct supervisor *supervisor, struct feed_state *feed, struct slice command,
                    answer_callback *done, void *context)
{
    struct question question = {
        .supervisor = supervisor, .feed = feed_state_hold(feed), .done = done, .context = context};
    buffer_append(&question.command, command);
    submit(question, ask);
}
