#include "hearth/proxy/pool/private_link.h"

#include "hearth/proxy/client/request.h"
#include "hearth/proxy/pool/shared_link.h"
#include "hearth/proxy/route/pushes.h"

static void on_ready(void *owner)
{
    struct private_link *own = owner;
    if (own->client)
        own->client->info.upstream_id = link_server_info(own->link)->client_id;
}

static bool on_frame(void *owner, struct slice frame)
{
    struct private_link *own = owner;
    struct client *client = own->client;
    if (!client)
        return frame.data[0] == '>';
    if (!(client->upstream_state & STATE_TUNNEL))
        return pushes_sort(client, own->link, own->subscriptions, frame);
    /* Any of these bytes may acknowledge a write. */
    cache_settle_write(&own->proxy->cache, &(struct write_set){.flags = COMMAND_HIDES_KEYS}, false);
    request_push(client, frame);
    return true;
}

/* Returns its link, which the caller must deal with. */
static struct link *destroy(struct private_link *own)
{
    struct link *link = own->link;
    if (own->client)
        own->client->info.upstream_id = 0;
    identity_release(own->profile.identity);
    list_remove(&own->place);
    own->proxy->private_count--;
    own->proxy->shared->private_connections--;
    free(own);
    return link;
}

static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct private_link *own = owner;
    struct client *client = own->client;
    /* In a cluster, a link with no state of its own may come and go like a shared one. */
    bool had_state = client && client_has_upstream_state(client) && outcome == OUTCOME_LOST;
    if (had_state && worker_is_clustered(own->proxy) && client->upstream_state == STATE_WATCH)
        had_state = own->watching;
    if (had_state || (client && (client->upstream_state & (STATE_TUNNEL | STATE_PINNED))))
        client_finish(client, reason);
    destroy(own);
}

static const struct link_handler handler = {on_ready, on_frame, on_closed};

static struct private_link *lend(struct private_link *own, struct client *client)
{
    identity_release(own->profile.identity);
    own->profile.identity = NULL;
    own->client = client;
    list_remove(&own->place);
    list_append(&client->private_links, &own->place);
    if (link_server_info(own->link))
        on_ready(own);
    return own;
}

static struct private_link *oldest_idle(const struct proxy *proxy)
{
    return list_is_empty(&proxy->idle_links)
               ? NULL
               : CONTAINER_OF(proxy->idle_links.next, struct private_link, place);
}

size_t private_link_room(const struct proxy *proxy)
{
    size_t open = proxy->shared->private_connections;
    size_t limit = proxy->config->max_private_connections;
    return (open < limit ? limit - open : 0) + (oldest_idle(proxy) ? 1 : 0);
}

/* The caller gives it a link. NULL at the limit, if no idle one can make way. */
static struct private_link *create(struct proxy *proxy, struct node *node)
{
    if (proxy->shared->private_connections++ >= proxy->config->max_private_connections) {
        if (!oldest_idle(proxy)) {
            proxy->shared->private_connections--;
            return NULL;
        }
        link_release(destroy(oldest_idle(proxy)));
    }
    proxy->private_count++;
    struct private_link *own = memory_allocate(sizeof *own);
    *own = (struct private_link){.proxy = proxy, .node = node};
    list_init(&own->place);
    return own;
}

struct private_link *private_link_find(const struct client *client, const struct node *node)
{
    LIST_EACH(own, &client->private_links, struct private_link, place)
        if (own->node == node)
            return own;
    return NULL;
}

struct private_link *private_link_acquire(struct client *client, struct node *node,
                                          const struct profile *profile)
{
    struct proxy *proxy = client->proxy;
    struct private_link *own = NULL;
    for (struct list *at = proxy->idle_links.previous; at != &proxy->idle_links && !own;
         at = at->previous) {
        struct private_link *idle = CONTAINER_OF(at, struct private_link, place);
        own = idle->node == node && profile_equal(&idle->profile, profile) ? idle : NULL;
    }
    if (!own) {
        own = create(proxy, node);
        if (!own)
            return NULL;
        struct handshake handshake = profile_handshake(profile);
        own->link = link_open(node->server, &handshake, &handler, own);
    }
    own->dirty = !profile_equal(profile, &client->profile);
    return lend(own, client);
}

struct private_link *private_link_reclaim(struct client *client, struct node *node, uint64_t serial)
{
    struct proxy *proxy = client->proxy;
    LIST_EACH(idle, &proxy->idle_links, struct private_link, place)
        if (link_serial(idle->link) == serial && profile_equal(&idle->profile, &client->profile))
            return lend(idle, client);

    struct shared_link *shared = shared_link_get(proxy, node, &client->profile);
    struct private_link *own =
        shared->link && link_serial(shared->link) == serial ? create(proxy, node) : NULL;
    if (!own)
        return NULL;
    own->link = shared_link_surrender_link(shared);
    link_hand_over(own->link, &handler, own);
    return lend(own, client);
}

void private_link_soil_all(struct client *client)
{
    LIST_EACH(own, &client->private_links, struct private_link, place)
        own->dirty = true;
}

void private_link_return_all(struct client *client)
{
    struct proxy *proxy = client->proxy;
    /* A CLIENT UNBLOCK that is still on its way must not find the link's next user. */
    client->info.upstream_id = 0;
    bool named = atomic_exchange(&client->info.upstream_id_lent, false);
    LIST_EACH(own, &client->private_links, struct private_link, place) {
        if (own->dirty || named) {
            link_release(destroy(own));
            continue;
        }
        own->client = NULL;
        own->profile = client->profile;
        identity_hold(own->profile.identity);
        own->idle_since = proxy->now;
        list_remove(&own->place);
        list_append(&proxy->idle_links, &own->place);
    }
}

void private_link_discard_all(struct client *client)
{
    LIST_EACH(own, &client->private_links, struct private_link, place)
        link_release(destroy(own));
}

void private_link_expire(struct proxy *proxy, uint64_t time)
{
    LIST_EACH(own, &proxy->idle_links, struct private_link, place) {
        if (own->idle_since >= time)
            break;
        link_release(destroy(own));
    }
}
