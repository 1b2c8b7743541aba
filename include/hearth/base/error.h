/* The reason for a failure, in words for the operator. The caller provides the struct. */
#ifndef HEARTH_BASE_ERROR_H
#define HEARTH_BASE_ERROR_H

#include <stdbool.h>

struct error {
    char text[512];
};

/* Always false, so that a failing function can return it. */
bool error_set(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
