/* What concerns all the links of a context, or of a server. */
#include "hearth/upstream/link_internal.h"

static void drop(struct link *link, const char *reason, bool gracefully)
{
    if (!gracefully) {
        link_abandon(link, reason);
        return;
    }
    link_part_with_owner(link, OUTCOME_LOST, reason);
    link_release(link);
}

struct choice {
    const struct server *server;         /* or NULL for any */
    const struct socket_address *spared; /* or NULL */
    uint64_t silent_since;               /* only those that are ready and have been; zero for any */
    uint64_t ready_by;                   /* likewise */
};

static bool is_chosen(const struct link *link, const struct choice *choice)
{
    return (!choice->server || link->server == choice->server) &&
           !(choice->spared &&
             (!link->stream || socket_address_equal(&link->peer, choice->spared))) &&
           (!choice->silent_since || (link->ready && link->received_at < choice->silent_since)) &&
           (!choice->ready_by || (link->ready && link->ready_at < choice->ready_by));
}

/* Owners react by opening and closing links, so the list is not walked while they do. */
static void drop_chosen(struct upstream_context *context, struct choice choice, const char *reason,
                        bool gracefully)
{
    struct list pending;
    list_take(&pending, &context->links);
    while (!list_is_empty(&pending)) {
        struct link *link = CONTAINER_OF(pending.next, struct link, place);
        list_remove(&link->place);
        list_append(&context->links, &link->place);
        if (is_chosen(link, &choice))
            drop(link, reason, gracefully);
    }
}

void link_drop_strays(struct server *server)
{
    drop_chosen(server->context, (struct choice){.server = server, .spared = &server->answered_at},
                "its name has a new address", true);
}

void link_drop_older(struct server *server, uint64_t time, const char *reason)
{
    drop_chosen(server->context, (struct choice){.server = server, .ready_by = time}, reason,
                false);
}

void link_drop_silent(struct server *server, uint64_t since, const char *reason)
{
    drop_chosen(server->context, (struct choice){.server = server, .silent_since = since}, reason,
                false);
}

void link_drop_all(struct upstream_context *context, const struct server *server,
                   const char *reason, bool gracefully)
{
    drop_chosen(context, (struct choice){.server = server}, reason, gracefully);
}

void link_retime_all(struct upstream_context *context)
{
    LIST_EACH(link, &context->links, struct link, place)
        link_start_timing(link, 0);
}

bool link_any_is_ready(const struct server *server)
{
    LIST_EACH(link, &server->context->links, struct link, place)
        if (link->server == server && link->ready)
            return true;
    return false;
}

size_t link_count(const struct server *server)
{
    size_t count = 0;
    LIST_EACH(link, &server->context->links, struct link, place)
        count += link->server == server ? 1 : 0;
    return count;
}
