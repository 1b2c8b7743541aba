/*
 * Builds a configuration (see settings.h) from the defaults, a file, the environment and
 * overrides, in that order. The caller owns it, and does not change it once a worker has seen it.
 * No error from here quotes a password.
 */
#ifndef HEARTH_CONFIG_CONFIG_H
#define HEARTH_CONFIG_CONFIG_H

#include "hearth/base/buffer.h"
#include "hearth/config/directive.h"
#include "hearth/config/settings.h"

/*
 * A flag or a CONFIG SET. It replaces what the directive held, even a whole list; a list's items
 * are separated by spaces and quoted as in the file. Any other value is taken as it stands.
 */
struct config_override {
    const char *name;
    const char *value;
};

struct config *config_defaults(void);
/* `path` may be NULL. Reads the password files, and includes config_check. NULL on failure. */
struct config *config_load(const char *path, const struct config_override *overrides, size_t count,
                           struct error *error);
struct config *config_copy(const struct config *config);
/* Accepts NULL. */
void config_free(struct config *config);

/* Applies one override. After a failure the configuration is only fit to be freed. */
bool config_set(struct config *config, const char *name, const char *value, struct error *error);
/* Whether the directives agree with each other. It opens no file and no socket. */
bool config_check(const struct config *config, struct error *error);

/* Appends the value as CONFIG GET shows it and config_set takes it. Secrets are not hidden. */
void config_get(const struct config *config, const struct directive *directive,
                struct buffer *text);
/* For `upstream`, a change between redis:// and rediss:// counts. */
bool config_differs(const struct config *left, const struct config *right,
                    const struct directive *directive);

bool config_addresses_equal(const struct config_addresses *left,
                            const struct config_addresses *right);
bool config_patterns_equal(const struct config_patterns *left, const struct config_patterns *right);

#endif
