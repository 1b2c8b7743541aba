/*
 * The listeners that a configuration asks for. A reload prepares a second set beside the running
 * one, sharing the listeners that both have, and then closes whichever set it does not keep.
 */
#ifndef HEARTH_DAEMON_PORTS_H
#define HEARTH_DAEMON_PORTS_H

#include "hearth/config/config.h"
#include "hearth/daemon/handover.h"

/* Starts zeroed. */
struct ports {
    struct port *items;
    size_t count;
};

/* Who gets the connections. */
struct port_services {
    listener_callback *plain;
    listener_callback *tls;
    listener_callback *admin;
    listener_callback *sentinel;
    void *context;
    struct evhttp *http;
};

/* Takes over the handover's listeners, as a set that is running but serves nothing. */
void ports_inherit(struct ports *ports, const struct handover *handover, struct loop *loop);
/* Lends every socket. */
void ports_share(const struct ports *ports, struct handover *handover);
/* An address of the set that the configuration does not ask for, or NULL. */
const struct address *ports_find_unwanted(const struct ports *ports, const struct config *config);

/* Opens what `running` lacks, but accepts nothing on it yet. On failure nothing is left open. */
bool ports_prepare(struct ports *ports, const struct ports *running, const struct config *config,
                   struct loop *loop, struct error *error);
void ports_serve(struct ports *ports, const struct port_services *services);
/* Closes all that `kept` does not share, and leaves the set empty. `kept` may be NULL. */
void ports_close(struct ports *ports, const struct ports *kept);
/* Leaves the set empty, and its sockets to another process that has them too. */
void ports_release(struct ports *ports);

#endif
