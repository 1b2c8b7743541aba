/*
 * The log, safe to call from any thread. Once started, a thread of its own does the writing, so
 * a full disk or a blocked pipe costs lines and never stalls a worker. Control characters are
 * escaped, and each call site is limited to a few lines a second.
 */
#ifndef HEARTH_BASE_LOG_H
#define HEARTH_BASE_LOG_H

#include <stdint.h>

#include "hearth/base/error.h"

enum log_level {
    LOG_DEBUG,
    LOG_VERBOSE,
    LOG_NOTICE,
    LOG_WARNING,
    LOG_NOTHING
};

void log_start(void);
/* Writes what is queued, giving up after a second. */
void log_stop(void);

/* Returns a descriptor for log_configure, or -1. An empty path means standard error. */
int log_open(const char *path, struct error *error);
/* Whether log_open should work. It creates no file, which might get the wrong owner. */
bool log_check(const char *path, struct error *error);
/* Takes over the descriptor. */
void log_configure(enum log_level level, int descriptor);

void log_write(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Lines lost to the rate limit or to a log that could not be written. */
uint64_t log_dropped_lines(void);

#endif
