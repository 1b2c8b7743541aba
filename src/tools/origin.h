/*
 * What a recording's writes reveal of the keys in Redis: which are gone, when each expires, and how
 * long its value is. That stands in for the PTTL and the reply of a fill. Its creator owns it.
 */
#ifndef HEARTH_TOOLS_ORIGIN_H
#define HEARTH_TOOLS_ORIGIN_H

#include "hearth/resp/command.h"
#include "monitor.h"

/* Zeroed, nothing is known. */
struct origin_key {
    enum {
        ORIGIN_UNKNOWN,
        ORIGIN_ABSENT,
        ORIGIN_PRESENT
    } presence;
    bool has_length;
    size_t length;     /* of its string */
    uint64_t deadline; /* since 1970; NEVER for none, and zero if it is not known */
};

struct origin *origin_create(void);
void origin_destroy(struct origin *origin);

/* As it is in the line's database, at the line's time. */
struct origin_key origin_look_up(const struct origin *origin, const struct monitor_line *line,
                                 struct slice key);
/* For a command that writes, with a fitting number of arguments. */
void origin_apply(struct origin *origin, const struct monitor_line *line,
                  const struct command *command);
/* The mean length of the strings that have been set, or zero. */
size_t origin_mean_length(const struct origin *origin);

#endif
