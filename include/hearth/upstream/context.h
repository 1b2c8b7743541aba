/* What all of one worker's upstream connections have in common. Its creator owns it. */
#ifndef HEARTH_UPSTREAM_CONTEXT_H
#define HEARTH_UPSTREAM_CONTEXT_H

#include <openssl/ssl.h>

#include "hearth/config/settings.h"
#include "hearth/net/loop.h"
#include "hearth/upstream/report.h"

struct upstream_context {
    struct loop *loop;
    const struct config *config;
    SSL_CTX *tls;      /* for the servers that need it */
    struct list links; /* every open link; start it with list_init */
    uint64_t last_serial;
    unsigned failing_links; /* that are telling their calls so, further up the stack */
    size_t awake_feeds;     /* for the supervisor's context: those that are not resting */
    struct latency_histogram latency;
};

#endif
