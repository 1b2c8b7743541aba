/*
 * The running process. Its main thread owns the signals, the listeners and the admin and HTTP
 * ports, and hands each client to a worker.
 */
#ifndef HEARTH_DAEMON_DAEMON_H
#define HEARTH_DAEMON_DAEMON_H

#include "hearth/config/arguments.h"

/* Serves until SIGTERM or SIGINT, or until a successor has taken over. False if it could not start.
 */
bool daemon_run(const struct arguments *arguments, struct error *error);

#endif
