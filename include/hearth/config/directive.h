/*
 * The table of directives. One row declares all there is to know of a setting; the file reader,
 * the flags, --help, CONFIG GET and the manual pages only read it. The table is constant.
 */
#ifndef HEARTH_CONFIG_DIRECTIVE_H
#define HEARTH_CONFIG_DIRECTIVE_H

#include "hearth/base/error.h"
#include "hearth/base/slice.h"

struct value_type;

struct directive {
    const char *name;
    const char *section; /* set on the first row under each heading of the manual */
    const char *summary; /* one short line */
    const char *details; /* or NULL; `backquotes` mark what is typed literally */
    bool secret;         /* its value must stay out of logs and messages */
    bool needs_restart;
    bool reads_file; /* which CONFIG SET may not choose, since the content could then be got at */

    const struct value_type *type;
    size_t offset;       /* of its field in struct config */
    size_t twin;         /* for a password, the offset of its file's field, and the reverse */
    const char *initial; /* the default, as it would be written; NULL for none */
    const char *minimum; /* likewise; NULL for the type's own bound */
    const char *maximum;
    const char *const *choices; /* in the order of the enum, ending in NULL */
    const char *placeholder;    /* stands for the value in the manual; NULL for the type's own */
};

extern const struct directive directives[];
extern const size_t directive_count;

/* Ignores letter case. On NULL, the error suggests the nearest name. */
const struct directive *directive_find(struct slice name, struct error *error);
/* The one that is probably meant, or NULL. */
const struct directive *directive_nearest(struct slice typed);

#endif
