/*
 * The commands that the upstream has and Hearth's own table lacks, learned from COMMAND. It owns
 * its rows, which stay valid until catalog_free. A zeroed catalog is empty.
 */
#ifndef HEARTH_UPSTREAM_CATALOG_H
#define HEARTH_UPSTREAM_CATALOG_H

#include "hearth/resp/command.h"

struct catalog {
    struct command **rows; /* sorted by name */
    size_t count;
    bool complete; /* so the upstream too will refuse a command that is in neither table */
};

/* Takes a reply to COMMAND. */
void catalog_learn(struct catalog *catalog, struct slice reply);
/* Looks in the table and then here. Never NULL: command_unknown stands for the rest. */
const struct command *catalog_find(const struct catalog *catalog,
                                   const struct resp_request *request);
void catalog_free(struct catalog *catalog);

#endif
