#include "hearth/upstream/census.h"

void census_cancel(struct census *census)
{
    for (size_t i = 0; i < CENSUS_LINKS; i++) {
        if (census->probes[i].link)
            link_close(census->probes[i].link);
        census->probes[i].link = NULL;
    }
    census->due = 0;
}

/* All stay open to the end, for a balancer that goes by the number of connections. */
static void count_probe(struct census *census)
{
    if (--census->due > 0)
        return;
    census_cancel(census);
    census->done(census->owner);
}

static void on_ready(void *owner)
{
    struct census_probe *probe = owner;
    struct census *census = probe->census;
    uint64_t run_id = link_server_info(probe->link)->run_id;
    census->found_several |= run_id && census->run_id && run_id != census->run_id;
    census->run_id = run_id ? run_id : census->run_id;
    census->told += run_id != 0;
    probe->is_counted = true;
    count_probe(census);
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    (void)outcome;
    (void)reason;
    struct census_probe *probe = owner;
    probe->link = NULL;
    if (!probe->is_counted)
        count_probe(probe->census);
}

void census_start(struct census *census, struct server *server, void (*done)(void *owner),
                  void *owner)
{
    static const struct link_handler handler = {.ready = on_ready, .closed = on_closed};
    const struct config *config = server->context->config;
    struct handshake handshake = handshake_as(config->upstream_user, config->upstream_password, 2);
    handshake.identifies = true;
    *census = (struct census){.due = CENSUS_LINKS, .done = done, .owner = owner};
    for (size_t i = 0; i < CENSUS_LINKS; i++)
        census->probes[i] = (struct census_probe){
            .census = census, .link = link_open(server, &handshake, &handler, &census->probes[i])};
}
