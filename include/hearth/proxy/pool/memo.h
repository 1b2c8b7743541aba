/*
 * What the upstream last answered to the commands with which clients begin: logins, SELECT, PING
 * and the like. A question is kept only as a keyed hash, since it may hold a password. An answer
 * holds for max-staleness, or for as long as a stored reply would if the feed vouches for it. Each
 * worker owns one table of them.
 */
#ifndef HEARTH_PROXY_POOL_MEMO_H
#define HEARTH_PROXY_POOL_MEMO_H

#include "hearth/proxy/pool/identity.h"

enum memo_life {
    MEMO_BRIEF, /* it can change with nothing that the feed would notice */
    MEMO_LEASED
};

/* A question, and when it was asked. A plain value. */
struct memo {
    unsigned char digest[32];
    enum memo_life life;
    uint64_t asked_at;
    uint64_t node_serial; /* zero if nothing could be said of the node */
    uint64_t epoch;
};

struct memo_answer {
    struct slice reply; /* NULL data if there is none; valid until the next memo_keep */
    uint64_t asked_at;
};

void memos_start(struct proxy *proxy);
void memos_stop(struct proxy *proxy);

/* Whether they may stand in for the upstream, under cache-mode and consistency. */
bool memos_are_allowed(const struct proxy *proxy);

/* `profile` is NULL for a question whose answer is the same whoever asks. */
struct memo memo_of(struct proxy *proxy, const struct profile *profile, struct slice question,
                    enum memo_life life);
/* It is being asked now. */
void memo_stamp(const struct proxy *proxy, struct memo *memo);
bool memo_is_same(const struct memo *left, const struct memo *right);

/* Halfway through an answer's life one caller is told that there is none, and so renews it. */
struct memo_answer memo_find(struct proxy *proxy, const struct memo *memo);
void memo_keep(struct proxy *proxy, const struct memo *memo, struct slice reply);
void memo_forget(struct proxy *proxy, const struct memo *memo);

#endif
