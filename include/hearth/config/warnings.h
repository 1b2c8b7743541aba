/*
 * Settings that are legal, but almost surely not what was meant. Each warning names the directive,
 * what it does as written, and the fix. None quotes a password. The caller owns the list.
 */
#ifndef HEARTH_CONFIG_WARNINGS_H
#define HEARTH_CONFIG_WARNINGS_H

#include "hearth/config/settings.h"

struct warning {
    enum log_level level; /* a notice, where no harm is done */
    struct error message;
};

/* Starts zeroed. */
struct warnings {
    struct warning *items;
    size_t count;
};

struct warnings warnings_find(const struct config *config);
void warnings_free(struct warnings *warnings);

void warnings_add(struct warnings *warnings, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool warnings_have(const struct warnings *warnings, const struct warning *warning);

#endif
