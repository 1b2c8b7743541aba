/*
 * The upstream module's own conversations, one at a time and waited for, so that --check-upstream
 * reads as a plain script and finds just what a running Hearth would. Each call runs the loop.
 */
#ifndef HEARTH_DAEMON_PROBE_H
#define HEARTH_DAEMON_PROBE_H

#include "hearth/upstream/feed_setup.h"

struct probe_target {
    struct address address;
    char host_name[256]; /* as a cluster announces it, or empty */
};

/* Starts zeroed. The caller frees `targets` and `troubles`. */
struct probe_discovery {
    struct probe_target *targets;
    size_t target_count;
    struct error *troubles; /* with seeds or Sentinels, each once */
    size_t trouble_count;
};

/* One connection as Hearth's own user. Once it has failed, replies are empty. */
struct probe {
    struct upstream_context *context;
    struct link *link;
    struct buffer reply;
    bool refused; /* the failure was a refused login */
    struct error failure;
};

/* Finds the primaries that the configuration leads to. */
void probe_discover(struct upstream_context *context, struct probe_discovery *discovery);

/* Call probe_close even if this fails. */
bool probe_open(struct probe *probe, struct upstream_context *context,
                const struct probe_target *target);
void probe_close(struct probe *probe);

/* The command is split at spaces. The reply lasts until the next one. */
struct slice probe_ask(struct probe *probe, const char *command);
/* Whether the address leads to several servers. */
bool probe_finds_several(struct probe *probe, const struct probe_target *target);
/* Tries one mode, and never changes the server's settings for it. */
struct feed_setup probe_negotiate(struct probe *probe, enum config_invalidation wish);

#endif
