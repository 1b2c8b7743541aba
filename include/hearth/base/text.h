/* Text files as editors and shells save them: with any line ending, and perhaps in UTF-16. */
#ifndef HEARTH_BASE_TEXT_H
#define HEARTH_BASE_TEXT_H

#include "hearth/base/buffer.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Takes a line off `rest`. It ends in LF, CR LF or CR. */
struct slice text_take_line(struct slice *rest);
/* Without its byte order marks. Files get joined together, so any line may have them. */
struct slice text_skip_marks(struct slice line);

/* Checks only how bytes are grouped, which is enough to tell other encodings apart. */
bool text_is_utf8(struct slice text);
/* By its byte order mark. */
bool text_is_utf16(struct slice content);
/* Into an empty buffer, as UTF-8. */
bool text_decode_utf16(struct slice content, struct buffer *text);

#endif
