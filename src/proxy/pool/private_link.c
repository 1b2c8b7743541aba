#include "hearth/proxy/pool/private_link.h"

#include "hearth/base/assert.h"

size_t private_link_room(const struct proxy *proxy)
{
    size_t in_use = proxy->shared->private_links_in_use;
    size_t limit = proxy->config->max_private_connections;
    return in_use < limit ? limit - in_use : 0;
}

bool private_link_begin_use(struct proxy *proxy)
{
    size_t in_use = proxy->shared->private_links_in_use;
    do {
        if (in_use >= proxy->config->max_private_connections)
            return false;
    } while (
        !atomic_compare_exchange_weak(&proxy->shared->private_links_in_use, &in_use, in_use + 1));
    return true;
}

void private_link_end_use(struct proxy *proxy)
{
    size_t before = proxy->shared->private_links_in_use--;
    ASSERT(before > 0);
}

/* Returns its link, which the caller must deal with. */
static struct link *destroy(struct private_link *own)
{
    struct proxy *proxy = own->proxy;
    struct link *link = own->link;
    if (own->borrower)
        private_link_end_use(proxy);
    registry_remove_link(proxy->shared->registry, &own->info);
    link_login_end(&own->login);
    identity_release(own->profile.identity);
    list_remove(&own->place);
    list_remove(&own->pool_place);
    proxy->pool.private_count--;
    proxy->shared->private_links_open--;
    free(own);
    return link;
}

static void on_ready(void *owner)
{
    struct private_link *own = owner;
    own->info.server = link_address(own->link);
    own->info.id = link_server_info(own->link)->client_id;
    registry_add_link(own->proxy->shared->registry, &own->info);
    if (own->borrower)
        own->handler->ready(own);
}

static bool on_frame(void *owner, struct slice frame)
{
    struct private_link *own = owner;
    return own->borrower ? own->handler->on_frame(own, frame) : frame.data[0] == '>';
}

static void on_refused(void *owner)
{
    link_login_on_refused(&((struct private_link *)owner)->login);
}

static enum offer offer(struct link_login *login, const struct link_login *taker, bool is_wanted)
{
    (void)taker;
    (void)is_wanted;
    const struct private_link *own = CONTAINER_OF(login, struct private_link, login);
    const struct call *call = link_oldest_call(own->link);
    if (!own->borrower)
        return call || !link_server_info(own->link) ? OFFER_LATER : OFFER_NOW;
    bool is_brief =
        !(own->state & ~(unsigned)(STATE_MULTI | STATE_WATCH)) && !(call && call->blocks);
    return is_brief && !own->dirty ? OFFER_LATER : OFFER_NONE;
}

/* A shared link that is still there is a better witness of whether the user has been killed. */
static void on_closed(void *owner, enum outcome outcome, const char *reason)
{
    struct private_link *own = owner;
    if (outcome == OUTCOME_LOST && !link_login_has_shared(own->profile.identity, NULL))
        identity_doubt(own->profile.identity);
    if (own->borrower)
        own->handler->closed(own, outcome, reason);
    destroy(own);
}

static bool has_too_many(const struct proxy *proxy)
{
    return proxy->shared->private_links_open > proxy->config->max_private_connections;
}

static void trim(void *context)
{
    struct proxy *proxy = context;
    LIST_EACH(idle, &proxy->pool.idle_links, struct private_link, place) {
        if (!has_too_many(proxy))
            break;
        link_release(destroy(idle));
    }
}

void private_links_start(struct proxy *proxy)
{
    list_init(&proxy->pool.private_links);
    list_init(&proxy->pool.idle_links);
    wakeup_init(&proxy->pool.trim, proxy->loop, trim, proxy);
}

/* Idle links make way, on whichever worker they are. */
static struct private_link *create(struct proxy *proxy, struct node *node,
                                   const struct profile *profile)
{
    static const struct link_handler handler = {
        .ready = on_ready, .on_frame = on_frame, .closed = on_closed, .refused = on_refused};
    proxy->pool.private_count++;
    proxy->shared->private_links_open++;
    trim(proxy);
    for (size_t i = 0; has_too_many(proxy) && i < proxy->shared->worker_count; i++)
        wakeup_send(&proxy->shared->workers[i]->pool.trim);

    struct private_link *own = memory_allocate(sizeof *own);
    *own = (struct private_link){
        .proxy = proxy,
        .node = node,
        .profile = *profile,
        .login = {.proxy = proxy, .node = node, .profile = &own->profile, .offer = offer}};
    identity_hold(profile->identity);
    own->link = link_login_open(&own->login, false, &handler, own);
    list_init(&own->place);
    list_init(&own->info.place);
    list_append(&proxy->pool.private_links, &own->pool_place);
    return own;
}

static struct private_link *find_idle(const struct proxy *proxy, const struct node *node,
                                      const struct profile *profile, uint64_t preferred)
{
    const struct list *head = &proxy->pool.idle_links;
    struct private_link *found = NULL;
    for (struct list *at = head->previous; at != head && (preferred || !found); at = at->previous) {
        struct private_link *idle = CONTAINER_OF(at, struct private_link, place);
        if (idle->node != node || !profile_equal(&idle->profile, profile))
            continue;
        if (link_serial(idle->link) == preferred)
            return idle;
        if (!found && idle->wanted_until <= proxy->now)
            found = idle;
    }
    return found;
}

struct private_link *private_link_borrow(struct proxy *proxy, struct node *node,
                                         const struct profile *profile, uint64_t preferred,
                                         const struct private_link_handler *handler, void *borrower)
{
    if (!private_link_begin_use(proxy))
        return NULL;
    struct private_link *own = find_idle(proxy, node, profile, preferred);
    if (!own)
        own = create(proxy, node, profile);
    list_remove(&own->place);
    own->handler = handler;
    own->borrower = borrower;
    return own;
}

static bool is_clean(const struct private_link *own)
{
    return !own->state && !own->dirty && !link_oldest_call(own->link) &&
           !link_has_ended_output(own->link);
}

void private_link_give_back(struct private_link *own)
{
    struct proxy *proxy = own->proxy;
    if (own->wanted_until > proxy->now)
        wakeup_send(&proxy->progress);
    if (!is_clean(own) || has_too_many(proxy)) {
        link_release(destroy(own));
        return;
    }
    ASSERT(!own->subscriptions[SUBSCRIPTION_CHANNEL] && !own->subscriptions[SUBSCRIPTION_PATTERN] &&
           !own->subscriptions[SUBSCRIPTION_SHARD]);
    private_link_end_use(proxy);
    own->borrower = NULL;
    own->idle_since = proxy->now;
    list_remove(&own->place);
    list_append(&proxy->pool.idle_links, &own->place);
}

void private_link_set_profile(struct private_link *own, const struct profile *profile)
{
    link_login_move(&own->login, profile->identity);
    identity_hold(profile->identity);
    identity_release(own->profile.identity);
    own->profile = *profile;
}

struct private_link *private_link_find(const struct proxy *proxy, uint64_t serial)
{
    LIST_EACH(own, &proxy->pool.private_links, struct private_link, pool_place)
        if (link_serial(own->link) == serial)
            return own;
    return NULL;
}

void private_links_expire(struct proxy *proxy, uint64_t now)
{
    LIST_EACH(idle, &proxy->pool.idle_links, struct private_link, place) {
        if (now < idle->idle_since + IDLE_LINK_LIFE)
            break;
        link_release(destroy(idle));
    }
}
