/*
 * What a configuration or password file holds. Only for use within config/. The caller
 * owns the buffers. A function that returns a string returns NULL, or why it failed.
 */
#ifndef HEARTH_CONFIG_CONTENT_H
#define HEARTH_CONFIG_CONTENT_H

#include <sys/stat.h>

#include "hearth/base/text.h"

/* Appends the file's bytes. `status` tells it from other files. */
const char *content_read(const char *path, struct buffer *content, struct stat *status);
/* Appends the content, as UTF-8 if it is marked as UTF-16. */
const char *content_decode(struct slice content, struct buffer *text);

#endif
