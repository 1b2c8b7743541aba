/*
 * What the load generator asks, and what it must get back. One `traffic` serves all connections;
 * its holder calls traffic_destroy.
 */
#ifndef HEARTH_BENCH_TRAFFIC_H
#define HEARTH_BENCH_TRAFFIC_H

#include "message.h"
#include "options.h"

struct traffic;

struct request {
    struct key key;
    bool is_write;
};

struct traffic *traffic_create(const struct options *options);
void traffic_destroy(struct traffic *traffic);

/* True once --requests or --each-key allows no more. */
bool traffic_is_spent(const struct traffic *traffic);
/* How many GETs it has chosen. */
uint64_t traffic_reads(const struct traffic *traffic);
/* Chooses the next request and appends its bytes. */
struct request traffic_next(struct traffic *traffic, struct buffer *out);
/* The only right reply. Valid until the next call. */
struct slice traffic_reply(struct traffic *traffic, const struct request *request);

#endif
