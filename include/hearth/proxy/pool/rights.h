/*
 * Finds out what a scope's user may do, as far as Hearth must know. An entry proves that its own
 * command is allowed for its key. But GET and MGET share entries, and a user may be allowed just
 * one of them, or one of them for some keys only. The cache's scope owns what is learned.
 */
#ifndef HEARTH_PROXY_POOL_RIGHTS_H
#define HEARTH_PROXY_POOL_RIGHTS_H

#include "hearth/proxy/pool/scope.h"

/* As the scope opens. */
void rights_ask(struct scope *scope);

/* Ask after the lookup: another worker's MGET may have filled just before it. */
static inline bool rights_allow_get_hit(const struct rights *rights)
{
    return !rights->mget_filled || (rights->get && rights->mixing == PERMISSION_GRANTED);
}

static inline bool rights_allow_mget_hit(const struct rights *rights)
{
    return rights->mget && rights->mixing == PERMISSION_GRANTED;
}

/* Before an MGET fills. */
void rights_note_mget_fill(struct scope *scope);
/* A question of Hearth's own has got this error. */
void rights_deny_fills(struct scope *scope, struct slice error);
/* Whether the user may run CLIENT TRACKING. Waiting clients are woken when that is known. */
enum permission rights_may_redirect(struct scope *scope);

#endif
