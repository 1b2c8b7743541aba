#include "hearth/daemon/probe.h"

#include <stdio.h>

#include "hearth/upstream/census.h"
#include "hearth/upstream/control.h"
#include "hearth/upstream/discovery.h"
#include "hearth/upstream/invalidation.h"
#include "hearth/upstream/quirks.h"

struct search {
    struct upstream_context *context;
    struct probe_discovery *discovery;
};

static void add_target(struct probe_discovery *discovery, const struct address *address,
                       const char *host_name)
{
    for (size_t i = 0; i < discovery->target_count; i++)
        if (address_equal(&discovery->targets[i].address, address))
            return;
    discovery->targets = memory_resize(discovery->targets,
                                       (discovery->target_count + 1) * sizeof *discovery->targets);
    struct probe_target *target = &discovery->targets[discovery->target_count++];
    target->address = *address;
    snprintf(target->host_name, sizeof target->host_name, "%s", host_name);
}

static void end_search(void *owner)
{
    struct search *search = owner;
    loop_stop(search->context->loop);
}

static void on_mapped(void *owner, const struct slot_range *ranges, size_t count)
{
    struct search *search = owner;
    for (size_t i = 0; i < count; i++)
        add_target(search->discovery, &ranges[i].primary, ranges[i].host_name);
    end_search(search);
}

/* A watch would try for ever. One trouble for each configured address is enough. */
static void on_trouble(void *owner, const char *reason)
{
    struct search *search = owner;
    struct probe_discovery *discovery = search->discovery;
    for (size_t i = 0; i < discovery->trouble_count; i++)
        if (strcmp(discovery->troubles[i].text, reason) == 0)
            return;
    discovery->troubles =
        memory_resize(discovery->troubles, (discovery->trouble_count + 1) * sizeof(struct error));
    error_set(&discovery->troubles[discovery->trouble_count++], "%s", reason);
    if (discovery->trouble_count >= search->context->config->upstream.count)
        end_search(search);
}

void probe_discover(struct upstream_context *context, struct probe_discovery *discovery)
{
    static const struct discovery_handler handler = {.mapped = on_mapped, .failed = on_trouble};
    const struct config *config = context->config;
    const struct discovery *method = discovery_of(config);
    struct search search = {context, discovery};
    struct timer deadline;
    timer_init(&deadline, context->loop, end_search, &search);
    void *watch = method->start(context, &handler, &search);
    timer_start(&deadline, (config->upstream.count + 1) * config->upstream_timeout);
    loop_run(context->loop);
    if (watch)
        method->stop(watch);
    timer_free(&deadline);
}

static void wake(void *owner)
{
    struct probe *probe = owner;
    loop_stop(probe->context->loop);
}

static void ignore_key(void *owner, struct slice key)
{
    (void)owner, (void)key;
}

static bool on_frame(void *owner, struct slice frame)
{
    return invalidation_read(frame, ignore_key, owner) != INVALIDATED_NOTHING;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct probe *probe = owner;
    probe->link = NULL;
    probe->refused = outcome == OUTCOME_REFUSED;
    error_set(&probe->failure, "%s", reason);
    wake(probe);
}

bool probe_open(struct probe *probe, struct upstream_context *context,
                const struct probe_target *target)
{
    static const struct link_handler handler = {
        .ready = wake, .on_frame = on_frame, .closed = on_closed};
    const struct config *config = context->config;
    struct server *server = server_create_node(context, &target->address, target->host_name);
    struct handshake handshake = handshake_as(config->upstream_user, config->upstream_password, 3);
    *probe = (struct probe){.context = context};
    probe->link = link_open(server, &handshake, &handler, probe);
    server_release(server);
    loop_run(context->loop);
    return probe->link != NULL;
}

void probe_close(struct probe *probe)
{
    if (probe->link)
        link_close(probe->link);
    buffer_free(&probe->reply);
}

static void on_reply(void *context, struct slice reply)
{
    struct probe *probe = context;
    buffer_append(&probe->reply, reply);
    wake(probe);
}

struct slice probe_ask(struct probe *probe, const char *command)
{
    buffer_clear(&probe->reply);
    if (probe->link) {
        control_send(probe->link, on_reply, probe, command);
        loop_run(probe->context->loop);
    }
    return buffer_slice(&probe->reply);
}

bool probe_finds_several(struct probe *probe, const struct probe_target *target)
{
    struct census census;
    struct server *server = server_create_node(probe->context, &target->address, target->host_name);
    census_start(&census, server, wake, probe);
    server_release(server);
    while (census.due)
        loop_run(probe->context->loop);
    return census.found_several;
}

struct feed_setup probe_negotiate(struct probe *probe, enum config_invalidation wish)
{
    struct config config = *probe->context->config;
    config.invalidation = wish;
    if (config.upstream_notifications == NOTIFICATIONS_ENABLE)
        config.upstream_notifications = NOTIFICATIONS_CHECK;
    struct upstream_context variant = {.config = &config};

    struct feed_setup setup = {0};
    unsigned quirks = quirks_read(probe_ask(probe, "COMMAND"));
    if (probe->link) {
        feed_setup_start(&setup, probe->link, &variant, &(struct plan){0}, wake, probe);
        setup.quirks = quirks;
        loop_run(probe->context->loop);
    }
    return (struct feed_setup){.mode = probe->link ? setup.mode : FEED_NONE,
                               .quirks = quirks,
                               .tracks_inline = setup.tracks_inline,
                               .reason = probe->link ? setup.reason : probe->failure};
}
