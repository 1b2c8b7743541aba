#include "hearth/proxy/private.h"

#include "hearth/proxy/lane.h"
#include "hearth/proxy/pushes.h"
#include "hearth/proxy/request.h"

static void on_ready(void *owner)
{
    struct private_link *private = owner;
    if (private->client)
    private->client->card.upstream_id = link_acquaintance(private->link)->client_id;
}

static bool overhear(void *owner, struct slice frame)
{
    struct private_link *private = owner;
    struct client *client = private->client;
    if (!client)
        return frame.data[0] == '>';
    if (!(client->ties & TIE_TUNNEL))
        return pushes_sort(client, private->link, private->subscriptions, frame);
    /* Any of these bytes may acknowledge a write. */
    cache_settle_write(&private->proxy->cache, &(struct write_set){.flags = COMMAND_HIDES_KEYS},
                       false);
    request_push(client, frame);
    return true;
}

/* Returns its link, which the caller must deal with. */
static struct link *destroy(struct private_link *private)
{
    struct link *link = private->link;
    if (private->client)
    private->client->card.upstream_id = 0;
    identity_release(private->profile.identity);
    list_remove(&private->place);
    private->proxy->private_count--;
    private->proxy->commons->private_connections--;
    free(private);
    return link;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct private_link *private = owner;
    struct client *client = private->client;
    /* In a cluster, a link with no state of its own may come and go like a shared one. */
    bool had_state = client && client_is_tied(client) && outcome == OUTCOME_LOST;
    if (had_state && worker_is_clustered(private->proxy) && client->ties == TIE_WATCH)
        had_state = private->watching;
    if (had_state || (client && (client->ties & (TIE_TUNNEL | TIE_PINNED))))
        client_finish(client, reason);
    destroy(private);
}

static const struct link_handler handler = {on_ready, overhear, on_closed};

static struct private_link *lend(struct private_link *private, struct client *client)
{
    identity_release(private->profile.identity);
    private->profile.identity = NULL;
    private->client = client;
    list_remove(&private->place);
    list_append(&client->private_links, &private->place);
    if (link_acquaintance(private->link))
        on_ready(private);
    return private;
}

static struct private_link *oldest_idle(const struct proxy *proxy)
{
    return list_is_empty(&proxy->idle_links)
               ? NULL
               : CONTAINER_OF(proxy->idle_links.next, struct private_link, place);
}

bool private_has_room(const struct proxy *proxy)
{
    return proxy->commons->private_connections < proxy->config->max_private_connections ||
           oldest_idle(proxy);
}

/* The caller gives it a link. NULL at the limit, if no idle one can make way. */
static struct private_link *create(struct proxy *proxy, struct node *node)
{
    if (proxy->commons->private_connections++ >= proxy->config->max_private_connections) {
        if (!oldest_idle(proxy)) {
            proxy->commons->private_connections--;
            return NULL;
        }
        link_release(destroy(oldest_idle(proxy)));
    }
    proxy->private_count++;
    struct private_link *private = memory_allocate(sizeof *private);
    *private = (struct private_link){.proxy = proxy, .node = node};
    list_init(&private->place);
    return private;
}

struct private_link *private_find(const struct client *client, const struct node *node)
{
    LIST_EACH(private, &client->private_links, struct private_link, place)
        if (private->node == node)
            return private;
    return NULL;
}

struct private_link *private_acquire(struct client *client, struct node *node,
                                     const struct profile *profile)
{
    struct proxy *proxy = client->proxy;
    struct private_link *private = NULL;
    for (struct list *at = proxy->idle_links.previous; at != &proxy->idle_links && !private;
         at = at->previous) {
        struct private_link *idle = CONTAINER_OF(at, struct private_link, place);
        private = idle->node == node && profile_equal(&idle->profile, profile) ? idle : NULL;
    }
    if (!private) {
        private = create(proxy, node);
        if (!private)
            return NULL;
        struct greeting greeting = profile_greeting(profile);
        private->link = link_open(node->server, &greeting, &handler, private);
    }
    private->soiled = !profile_equal(profile, &client->profile);
    return lend(private, client);
}

struct private_link *private_reclaim(struct client *client, struct node *node, uint64_t serial)
{
    struct proxy *proxy = client->proxy;
    LIST_EACH(idle, &proxy->idle_links, struct private_link, place)
        if (link_serial(idle->link) == serial && profile_equal(&idle->profile, &client->profile))
            return lend(idle, client);

    struct lane *lane = lane_get(proxy, node, &client->profile);
    struct private_link *private =
        lane->link && link_serial(lane->link) == serial ? create(proxy, node) : NULL;
    if (!private)
        return NULL;
    private->link = lane_surrender_link(lane);
    link_hand_over(private->link, &handler, private);
    return lend(private, client);
}

void private_return_all(struct client *client)
{
    struct proxy *proxy = client->proxy;
    /* A CLIENT UNBLOCK that is still on its way must not find the link's next user. */
    client->card.upstream_id = 0;
    bool named = atomic_exchange(&client->card.upstream_id_lent, false);
    LIST_EACH(private, &client->private_links, struct private_link, place) {
        if (private->soiled || named) {
            link_release(destroy(private));
            continue;
        }
        private->client = NULL;
        private->profile = client->profile;
        identity_hold(private->profile.identity);
        private->idle_since = proxy->now;
        list_remove(&private->place);
        list_append(&proxy->idle_links, &private->place);
    }
}

void private_discard_all(struct client *client)
{
    LIST_EACH(private, &client->private_links, struct private_link, place)
        link_release(destroy(private));
}

void private_expire(struct proxy *proxy, uint64_t time)
{
    LIST_EACH(private, &proxy->idle_links, struct private_link, place) {
        if (private->idle_since >= time)
            break;
        link_release(destroy(private));
    }
}
