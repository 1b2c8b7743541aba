/*
 * What the load generator asks, and what it must get back. One `traffic` serves all connections;
 * its holder calls traffic_destroy.
 */
#ifndef HEARTH_BENCH_TRAFFIC_H
#define HEARTH_BENCH_TRAFFIC_H

#include "message.h"
#include "options.h"

struct traffic;

enum request_kind {
    REQUEST_READ,
    REQUEST_FURTHER_KEY, /* of an MGET */
    REQUEST_WRITE,
    REQUEST_LOGIN
};

struct request {
    struct key key;
    enum request_kind kind;
};

struct traffic *traffic_create(const struct options *options);
void traffic_destroy(struct traffic *traffic);

/* True once --requests or --each-key allows no more. */
bool traffic_is_spent(const struct traffic *traffic);
/* How many keys it has chosen to read. */
uint64_t traffic_reads(const struct traffic *traffic);
/* Chooses the next request and appends its bytes. */
struct request traffic_next(struct traffic *traffic, struct buffer *out);
/* How many commands each connection begins with, and one of those, which it appends. */
size_t traffic_login_steps(const struct traffic *traffic);
struct request traffic_login(size_t step, struct buffer *out);
/* The only right reply. Valid until the next call. */
struct slice traffic_reply(struct traffic *traffic, const struct request *request);

#endif
