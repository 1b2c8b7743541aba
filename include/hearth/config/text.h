/*
 * Small text files, in whatever way an editor saved them. Only for use within config/. The caller
 * owns the buffers. A function that returns a string returns NULL, or why it failed.
 */
#ifndef HEARTH_CONFIG_TEXT_H
#define HEARTH_CONFIG_TEXT_H

#include <sys/stat.h>

#include "hearth/base/text.h"

/* Appends the file's bytes. `status` tells it from other files. */
const char *text_read(const char *path, struct buffer *content, struct stat *status);
/* Appends the content, as UTF-8 if it is marked as UTF-16. */
const char *text_decode(struct slice content, struct buffer *text);

#endif
