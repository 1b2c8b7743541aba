/*
 * A configuration with the TLS contexts made from it, and where its values came from: the file,
 * the flags over that, and CONFIG SET over both. Making a new setup changes nothing that is
 * running, so it can be thrown away if any later step of a reload fails.
 */
#ifndef HEARTH_DAEMON_SETUP_H
#define HEARTH_DAEMON_SETUP_H

#include <openssl/ssl.h>

#include "hearth/config/arguments.h"

struct setup {
    struct config *config;
    SSL_CTX *client_tls;   /* NULL without tls-listen */
    SSL_CTX *upstream_tls; /* NULL if no upstream connection uses TLS */
    struct config *loaded; /* without CONFIG SET */
    char **set_values;     /* from CONFIG SET, by directive; NULL where there is none */
};

/*
 * Reads the file. `running` is NULL at start-up. A value from CONFIG SET is kept until the file
 * changes that directive. NULL on failure.
 */
struct setup *setup_load(const struct arguments *arguments, const struct setup *running,
                         struct error *error);
/* CONFIG SET, which does not read the file. NULL on failure. */
struct setup *setup_amend(const struct setup *running, const struct config_override *changes,
                          size_t count, struct error *error);
/* Accepts NULL. */
void setup_free(struct setup *setup);

/* Logs each difference, and each change in the file that has to wait for a restart. */
void setup_log_changes(const struct setup *before, const struct setup *after);
/* Logs the settings that look like mistakes, but for those that `known` has. It may be NULL. */
void setup_log_warnings(const struct setup *setup, const struct setup *known);
/* Logs the directives that CONFIG SET has changed, which an upgrade does not carry over. */
void setup_log_amendments(const struct setup *setup);

#endif
