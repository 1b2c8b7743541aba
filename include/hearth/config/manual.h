/* The table of directives in words, for --help and the manual pages. The caller owns the text. */
#ifndef HEARTH_CONFIG_MANUAL_H
#define HEARTH_CONFIG_MANUAL_H

#include "hearth/base/buffer.h"

/* All that --help prints. */
void manual_help(struct buffer *text);

/* In mdoc: each directive as a flag with its summary, for hearth(1). */
void manual_flags(struct buffer *text);
/* In mdoc: each directive in full, for hearth.conf(5). */
void manual_directives(struct buffer *text);

#endif
