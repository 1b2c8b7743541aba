/*
 * The upstream's commands, learned from COMMAND, for where Hearth's own table lacks them. It owns
 * its rows, which stay valid until catalog_free. A zeroed catalog is empty.
 */
#ifndef HEARTH_UPSTREAM_CATALOG_H
#define HEARTH_UPSTREAM_CATALOG_H

#include "hearth/config/settings.h"
#include "hearth/resp/command.h"

struct catalog {
    struct command **rows; /* sorted by name */
    size_t count;
    bool complete;   /* so the upstream too will refuse a command that is in neither table */
    uint64_t logged; /* a hash of what was last said of cache-commands */
};

/* Takes a reply to COMMAND. */
void catalog_learn(struct catalog *catalog, struct slice reply);
/* After that, and after a reload: marks those of cache-commands that can be cached. */
void catalog_choose(struct catalog *catalog, const struct config_patterns *names, bool logs);
/* The first of cache-commands whose module is not known to send keyspace notifications, or NULL. */
const char *catalog_find_unannounced(const struct config_patterns *names);
/* Looks in the table and then here. Never NULL: command_unknown stands for the rest. */
const struct command *catalog_find(const struct catalog *catalog,
                                   const struct resp_request *request);
void catalog_free(struct catalog *catalog);

#endif
