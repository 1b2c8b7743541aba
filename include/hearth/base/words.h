/* Splits a line into words with the quoting of redis.conf and of inline commands. */
#ifndef HEARTH_BASE_WORDS_H
#define HEARTH_BASE_WORDS_H

#include "hearth/base/buffer.h"

enum words_result {
    WORDS_FOUND,
    WORDS_END,
    WORDS_UNBALANCED
};

/* Takes the next word off `line` and leaves it, unquoted, as the whole content of `word`. */
enum words_result words_next(struct slice *line, struct buffer *word);

#endif
