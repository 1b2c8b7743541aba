/*
 * Ties a client to links: the private ones that it has borrowed, at most one for each node, and
 * those that carried its writes. A client keeps a private link while it has state or requests on
 * it.
 */
#ifndef HEARTH_PROXY_ROUTE_BINDING_H
#define HEARTH_PROXY_ROUTE_BINDING_H

#include "hearth/proxy/client/request.h"

/* A link that carried a write of the client's. WAIT can ask only that link about the write. */
struct last_write {
    uint64_t node_serial;
    uint64_t link_serial;   /* zero if there were too many to remember */
    uint64_t confirmed_for; /* stands for a WAIT that it has satisfied, or is zero */
};

void binding_start(struct client *client);
void binding_end(struct client *client);

struct private_link *binding_find(const struct client *client, const struct node *node);
/* The private link that the request was sent on. NULL if its client has that no longer. */
struct private_link *binding_link_of(const struct request *request);
/*
 * The client's link to this node, with this profile, borrowed if need be. `preferred` is the serial
 * of an idle one to take, or zero. NULL, with the reason, if there can be none.
 */
struct private_link *binding_acquire(struct client *client, struct node *node,
                                     const struct profile *profile, uint64_t preferred,
                                     const char **problem);
/* Once its queue is empty: gives back the links that have no state. */
void binding_release_idle(struct client *client);
/* Gives up all of them, which ends any wait and all state upstream. */
void binding_release_all(struct client *client);

/* These follow a reply. They concern all its private links if `own` is NULL. */
void binding_change_state(struct client *client, struct private_link *own, unsigned added,
                          unsigned removed);
void binding_set_subscriptions(struct client *client, struct private_link *own,
                               enum subscription kind, int count);
/* The reply that changed the client's profile came on this link. */
void binding_adopt_profile(struct client *client, struct private_link *own);
void binding_mark_dirty(struct client *client);

/* The client's next request is on this link, or shares a fill that is. */
void binding_note_link(struct client *client, const struct link *link, bool privately);
/* Whether all its unanswered requests are on this link. */
bool binding_is_all_on(const struct client *client, const struct link *link);

void binding_note_write(struct client *client, uint64_t node_serial, uint64_t link_serial);
/* Valid until the client's next write. The latest is last. */
size_t binding_last_writes(const struct client *client, const struct last_write **writes);
void binding_confirm_writes(struct client *client, uint64_t question);
/* Forgets those that have satisfied this WAIT, if the client has written to their node since. */
void binding_forget_confirmed(struct client *client, uint64_t question);
void binding_forget_writes(struct client *client, uint64_t node_serial);

#endif
