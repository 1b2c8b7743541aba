/*
 * Puts one reply together from several entries, for MGET and for a transaction that only reads. One
 * entry may show an atomic write whose other invalidations are still on their way, so it takes a
 * fence that is later than them all. It lives on the stack, and writes to the worker's `assembly`.
 */
#ifndef HEARTH_PROXY_READ_ASSEMBLY_H
#define HEARTH_PROXY_READ_ASSEMBLY_H

#include "hearth/proxy/client/job.h"

/* A larger one is forwarded, so that putting it together holds up nobody. */
enum {
    ASSEMBLY_MOST_KEYS = 4096
};

struct assembly {
    struct job *job;        /* that it answers, and that gets the reason if it does not */
    enum progress progress; /* FORWARD is final */
    size_t keys;
    size_t added;
    uint64_t renewals;
    size_t sampled; /* which key stands for them all, in TOUCH and in the account */
    struct scope *sampled_scope;
    struct slice sampled_key;
};

struct assembly assembly_begin(struct job *job, size_t keys);
/* Appends the reply to a read that lookup_is_cacheable has passed. */
void assembly_add(struct assembly *assembly, const struct job *read);
/* DONE if the client has been answered. */
enum progress assembly_end(struct assembly *assembly);

/* Looks for one key of an MGET. */
enum tier_result assembly_probe_element(struct scope *scope, struct tier_query *query,
                                        struct tier_hit *hit);

#endif
