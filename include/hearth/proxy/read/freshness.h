/* Whether a client may be answered from the tier, now. Owns nothing. */
#ifndef HEARTH_PROXY_READ_FRESHNESS_H
#define HEARTH_PROXY_READ_FRESHNESS_H

#include "hearth/proxy/client/job.h"
#include "hearth/proxy/pool/scope.h"

/* Whether cache-keys and no-cache-keys let the key in. */
bool freshness_is_for_caching(const struct proxy *proxy, struct slice key);
/*
 * The open scope that may hold this key. If there is none it is NULL, and the job has its reason
 * set, and perhaps `observer` or `awaits_feed`.
 */
struct scope *freshness_find_scope(struct job *job, struct slice key, int slot);

/* Whether this command's replies are never served from that open scope. */
bool freshness_rules_out(const struct scope *scope, const struct command *command);

/* Whether what the scope holds is fresh enough for any key that the client is not writing. */
bool freshness_is_assured(const struct client *client, const struct scope *scope, int slot);
/* Whether no unanswered request of the client's could matter to a read of this slot. */
bool freshness_is_in_order(const struct client *client, const struct scope *scope, int slot);
/*
 * Whether what the scope holds is fresh enough, given a fence no earlier than `fence_after`. DONE
 * if so, WAIT once it has asked for that fence, or FORWARD with the job's reason set.
 */
enum progress freshness_check(struct job *job, struct scope *scope, int slot, uint64_t fence_after);
/* The client's scope on this node, which may be NULL, if what that holds would be a hit now. */
struct scope *freshness_clear_scope(struct client *client, struct node *node);
/* In a cluster, each slot has to pass this as well. */
bool freshness_clears_slot(const struct client *client, const struct scope *scope, int slot);

#endif
