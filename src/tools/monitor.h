/* One line of what Redis's MONITOR prints, as redis-cli saves it. */
#ifndef HEARTH_TOOLS_MONITOR_H
#define HEARTH_TOOLS_MONITOR_H

#include "hearth/resp/parser.h"

enum {
    MONITOR_DATABASES = UINT16_MAX + 1
};

/* Starts zeroed, and its holder calls monitor_line_free. Its slices last until the next parse. */
struct monitor_line {
    uint64_t time; /* since 1970 */
    uint16_t database;
    struct slice client;         /* its address, or "lua" for a script */
    struct resp_request request; /* with at least a command's name */

    struct buffer unquoted;
    struct buffer word;
    struct buffer words;
    struct buffer command;
};

/* Whether it starts as such a line does, whatever follows. */
bool monitor_is_line(struct slice text);
/* Returns what is wrong, or NULL. */
const char *monitor_parse(struct slice text, struct monitor_line *line);
void monitor_line_free(struct monitor_line *line);

#endif
