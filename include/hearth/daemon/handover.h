/*
 * The sockets that a process is started with, by systemd or by a Hearth that it is to succeed.
 * A Hearth names each descriptor N in a variable, in a form that all versions must keep to:
 *
 *     _HEARTH_SOCKET_N=listener INODE ADDRESS    INODE is that of a file to remove at the end, or 0
 *     _HEARTH_SOCKET_N=parent                    a lifeline to the Hearth that started this one
 *     _HEARTH_SOCKET_N=elder                     one to an earlier Hearth that still runs
 *
 * A lifeline is a socket whose other end closes when that process exits. The successor sends one
 * packet on its parent's: HANDOVER_READY, or why it could not start.
 */
#ifndef HEARTH_DAEMON_HANDOVER_H
#define HEARTH_DAEMON_HANDOVER_H

#include "hearth/net/listener.h"

#define HANDOVER_READY "ready"

/* Starts zeroed. It owns its arrays, and none of the descriptors. */
struct handover {
    struct listener_socket *sockets;
    size_t socket_count;
    int *elders;
    size_t elder_count;
    int parent;     /* zero for none */
    bool activated; /* the sockets come from systemd */
};

void handover_add_socket(struct handover *handover, const struct listener_socket *socket);
void handover_add_elder(struct handover *handover, int lifeline);
void handover_free(struct handover *handover);

/* What this process was given. Call handover_free even if this fails. */
bool handover_receive(struct handover *handover, struct error *error);
/* These tell the parent, if there is one. False if it has stopped waiting. */
bool handover_report_ready(struct error *error);
void handover_report_failure(const struct error *error);

/* Runs the command with these sockets. Returns its process id, or zero. */
pid_t handover_spawn(const struct handover *handover, char *const *command, struct error *error);

#endif
