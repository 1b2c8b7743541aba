/* Appends RESP values to the caller's buffer. `protocol` is 2 or 3. */
#ifndef HEARTH_RESP_WRITER_H
#define HEARTH_RESP_WRITER_H

#include "hearth/base/buffer.h"

void resp_write_status(struct buffer *out, const char *text);
/* The text starts with its code, such as "ERR". Line ends in it become spaces. */
void resp_write_error(struct buffer *out, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void resp_write_integer(struct buffer *out, int64_t value);
void resp_write_bulk(struct buffer *out, struct slice bytes);
void resp_write_bulk_integer(struct buffer *out, int64_t value);
void resp_write_null(struct buffer *out, int protocol);
/* A verbatim string in RESP3, as INFO sends. */
void resp_write_text(struct buffer *out, struct slice text, int protocol);
void resp_write_array(struct buffer *out, size_t count);
void resp_write_map(struct buffer *out, size_t pairs, int protocol);
void resp_write_push(struct buffer *out, size_t count, int protocol);
/* One pair of a map. */
void resp_write_pair(struct buffer *out, const char *name, const char *value);
void resp_write_command(struct buffer *out, const struct slice *arguments, size_t count);

/* The same, with `word` in place of the argument at `position`. */
void resp_write_command_with(struct buffer *out, const struct slice *arguments, size_t count,
                             size_t position, struct slice word);

#endif
