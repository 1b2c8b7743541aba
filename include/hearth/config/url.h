/* Addresses and redis:// URLs as a configuration may hold them. Errors quote no part of either. */
#ifndef HEARTH_CONFIG_URL_H
#define HEARTH_CONFIG_URL_H

#include "hearth/base/address.h"

/* Its holder calls url_free, whether or not parsing succeeded. */
struct url {
    struct address address;
    bool tls;
    bool names_database; /* other than 0 */
    char *user;          /* decoded; NULL if absent */
    char *password;
};

/* Stricter than address_parse: a host is shown in the log, so a password must not pass for one. */
bool url_parse_address(struct slice text, struct address *address, struct error *error);

/* Takes redis[s]://[[USER:]PASSWORD@]HOST[:PORT][/DATABASE], or just an address. */
bool url_parse(struct slice text, struct url *url, struct error *error);
void url_free(struct url *url);

/* The part of `text` that holds the user, the password and their @. Empty if there is none. */
struct slice url_credentials(struct slice text);

#endif
