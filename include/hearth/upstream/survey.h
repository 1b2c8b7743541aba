/* Reads how loaded a server is from the text of its INFO. Holds no state. */
#ifndef HEARTH_UPSTREAM_SURVEY_H
#define HEARTH_UPSTREAM_SURVEY_H

#include "hearth/upstream/handshake.h"

struct survey {
    /* Totals since the server started. */
    double cpu; /* in nanoseconds */
    double socket_reads;
    double changes; /* commands that write, and keys that expired or were evicted */

    double used_memory;
    double maxmemory;
    double tracked_keys;
    double tracked_items; /* one for each key and connection */
    double tracking_clients;
};

/* The command whose reply survey_read takes. */
const char *survey_command(const struct server_info *server);
/* False if the reply does not tell. */
bool survey_read(struct slice reply, struct survey *survey);

#endif
