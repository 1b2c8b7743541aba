#include "hearth/proxy/route/binding.h"

#include "hearth/base/assert.h"
#include "hearth/proxy/client/session.h"
#include "hearth/proxy/route/pushes.h"

enum {
    LAST_WRITES_PER_NODE = 8
};

void binding_start(struct client *client)
{
    list_init(&client->binding.private_links);
}

void binding_end(struct client *client)
{
    binding_release_all(client);
    buffer_free(&client->binding.last_writes);
}

static void on_ready(struct private_link *own)
{
    struct client *client = own->borrower;
    if (link_oldest_call(own->link) || (own->state & STATE_PINNED))
        client_set_upstream_id(client, own->info.id, client->info.slot);
}

static bool on_frame(struct private_link *own, struct slice frame)
{
    struct client *client = own->borrower;
    if (!link_is_tunnel(own->link))
        return pushes_sort(client, own, frame);
    /* Any of these bytes may acknowledge a write. */
    clock_raise(&own->proxy->shared->cache->barrier, clock_now());
    request_push(client, frame);
    return true;
}

/* A CLIENT UNBLOCK that is still on its way must not find the link's next borrower. */
static void detach(struct client *client, struct private_link *own)
{
    if (client->info.upstream_id == own->info.id && client_set_upstream_id(client, 0, NO_SLOT))
        own->dirty = true;
    own->dirty |= client->info.upstream_id_lent;
    list_remove(&own->place);
    session_follow_links(client);
}

/* A link with no state of its own may come and go like a shared one. */
static void on_closed(struct private_link *own, enum outcome outcome, const char *reason)
{
    struct client *client = own->borrower;
    if (own->state || (outcome == OUTCOME_LOST && client->queue.holds[HOLD_SHARING]))
        client_finish(client, reason);
    detach(client, own);
}

static void release(struct client *client, struct private_link *own)
{
    detach(client, own);
    private_link_give_back(own);
}

struct private_link *binding_find(const struct client *client, const struct node *node)
{
    LIST_EACH(own, &client->binding.private_links, struct private_link, place)
        if (own->node == node)
            return own;
    return NULL;
}

struct private_link *binding_link_of(const struct request *request)
{
    if (request->client)
        LIST_EACH(own, &request->client->binding.private_links, struct private_link, place)
            if (own->link == request->link)
                return own;
    return NULL;
}

static struct last_write *last_writes(const struct client *client, size_t *count)
{
    *count = buffer_length(&client->binding.last_writes) / sizeof(struct last_write);
    return (struct last_write *)(void *)client->binding.last_writes.data;
}

static uint64_t latest_link_to(const struct client *client, const struct node *node)
{
    size_t count;
    const struct last_write *writes = last_writes(client, &count);
    while (count--)
        if (writes[count].node_serial == node->serial)
            return writes[count].link_serial;
    return 0;
}

/* Why the client can have no other link to this node than the one it has, or NULL. */
static const char *find_obstacle(const struct client *client, const struct private_link *own)
{
    if (own && own->state)
        return "has lost the connection that had this client's state";
    if (client->session.upstream_state & STATE_TRACKING)
        return "cannot track keys on a node that is new to this connection";
    return NULL;
}

struct private_link *binding_acquire(struct client *client, struct node *node,
                                     const struct profile *profile, uint64_t preferred,
                                     const char **problem)
{
    static const struct private_link_handler handler = {on_ready, on_frame, on_closed};
    struct private_link *own = binding_find(client, node);
    if (own && profile_equal(&own->profile, profile) && !link_has_ended_output(own->link))
        return own;
    *problem = find_obstacle(client, own);
    if (*problem) {
        client_finish(client, *problem);
        return NULL;
    }
    if (own)
        release(client, own);
    /* Writes that stay on one link are the easiest to wait for. */
    own =
        private_link_borrow(client->proxy, node, profile,
                            preferred ? preferred : latest_link_to(client, node), &handler, client);
    *problem = "has reached max-private-connections";
    if (own)
        list_append(&client->binding.private_links, &own->place);
    return own;
}

void binding_release_idle(struct client *client)
{
    if (client->queue.oldest)
        return;
    LIST_EACH(own, &client->binding.private_links, struct private_link, place)
        if (!own->state)
            release(client, own);
}

void binding_release_all(struct client *client)
{
    binding_mark_dirty(client);
    LIST_EACH(own, &client->binding.private_links, struct private_link, place)
        release(client, own);
}

void binding_change_state(struct client *client, struct private_link *own, unsigned added,
                          unsigned removed)
{
    LIST_EACH(each, &client->binding.private_links, struct private_link, place) {
        if (own && each != own)
            continue;
        each->state = (each->state & ~removed) | added;
        if ((added & STATE_PINNED) && each->info.id)
            on_ready(each);
    }
    session_follow_links(client);
}

void binding_set_subscriptions(struct client *client, struct private_link *own,
                               enum subscription kind, int count)
{
    int *counts = own->subscriptions;
    counts[kind] = count;
    bool any =
        counts[SUBSCRIPTION_CHANNEL] || counts[SUBSCRIPTION_PATTERN] || counts[SUBSCRIPTION_SHARD];
    binding_change_state(client, own, any ? STATE_SUBSCRIBED : 0, STATE_SUBSCRIBED);
}

void binding_adopt_profile(struct client *client, struct private_link *own)
{
    ASSERT(own->borrower == client);
    private_link_set_profile(own, &client->session.profile);
}

void binding_mark_dirty(struct client *client)
{
    LIST_EACH(own, &client->binding.private_links, struct private_link, place)
        own->dirty = true;
}

void binding_note_link(struct client *client, const struct link *link, bool privately)
{
    client->binding.on_private = privately;
    client->binding.link_serial = link_serial(link);
}

bool binding_is_all_on(const struct client *client, const struct link *link)
{
    for (const struct request *request = client->queue.oldest; request; request = request->next)
        if (request->state != REQUEST_ANSWERED &&
            (request->state != REQUEST_SENT || request->link != link))
            return false;
    return true;
}

static void remove_write(struct client *client, size_t index)
{
    size_t count;
    struct last_write *writes = last_writes(client, &count);
    memmove(&writes[index], &writes[index + 1], (count - index - 1) * sizeof *writes);
    client->binding.last_writes.end -= sizeof *writes;
}

/* Earlier links still count, since the latest write may have changed nothing. */
void binding_note_write(struct client *client, uint64_t node_serial, uint64_t link_serial)
{
    size_t count;
    struct last_write *writes = last_writes(client, &count);
    if (count && writes[count - 1].link_serial == link_serial) {
        writes[count - 1].confirmed_for = 0;
        return;
    }
    for (size_t i = count, kept = 1; i-- > 0;) {
        if (writes[i].node_serial != node_serial)
            continue;
        if (writes[i].link_serial == link_serial || ++kept > LAST_WRITES_PER_NODE)
            remove_write(client, i);
        else if (kept == LAST_WRITES_PER_NODE)
            writes[i] = (struct last_write){.node_serial = node_serial};
    }
    struct last_write write = {node_serial, link_serial, 0};
    buffer_append(&client->binding.last_writes, (struct slice){(const char *)&write, sizeof write});
}

size_t binding_last_writes(const struct client *client, const struct last_write **writes)
{
    size_t count;
    *writes = last_writes(client, &count);
    return count;
}

void binding_confirm_writes(struct client *client, uint64_t question)
{
    size_t count;
    struct last_write *writes = last_writes(client, &count);
    for (size_t i = 0; i < count; i++)
        writes[i].confirmed_for = question;
}

void binding_forget_confirmed(struct client *client, uint64_t question)
{
    size_t count;
    const struct last_write *writes = last_writes(client, &count);
    for (size_t i = count; i-- > 0;) {
        bool superseded = false;
        for (size_t later = i + 1; later < count; later++)
            superseded |= writes[later].node_serial == writes[i].node_serial;
        if (superseded && writes[i].confirmed_for == question) {
            remove_write(client, i);
            count--;
        }
    }
}

void binding_forget_writes(struct client *client, uint64_t node_serial)
{
    size_t count;
    const struct last_write *writes = last_writes(client, &count);
    while (count--)
        if (writes[count].node_serial == node_serial)
            remove_write(client, count);
}
