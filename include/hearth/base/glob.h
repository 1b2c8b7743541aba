/* Patterns as in Redis's KEYS: *, ?, [sets] and backslash escapes. */
#ifndef HEARTH_BASE_GLOB_H
#define HEARTH_BASE_GLOB_H

#include "hearth/base/slice.h"

bool glob_match(struct slice pattern, struct slice text);

/* The part before the first special character, with which every match begins. */
struct slice glob_prefix(struct slice pattern);

#endif
