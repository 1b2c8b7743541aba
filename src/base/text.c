#include "hearth/base/text.h"

#include <iconv.h>

struct slice text_take_line(struct slice *rest)
{
    struct slice line = {rest->data, 0};
    while (line.length < rest->length && line.data[line.length] != '\n' &&
           line.data[line.length] != '\r')
        line.length++;
    *rest = slice_after(*rest, line.length);
    if (rest->length)
        *rest = slice_after(*rest, slice_starts_with(*rest, SLICE("\r\n")) ? 2 : 1);
    return line;
}

struct slice text_skip_marks(struct slice line)
{
    while (slice_starts_with(line, SLICE(BYTE_ORDER_MARK)))
        line = slice_after(line, strlen(BYTE_ORDER_MARK));
    return line;
}

bool text_is_utf16(struct slice content)
{
    return slice_starts_with(content, SLICE("\xff\xfe")) ||
           slice_starts_with(content, SLICE("\xfe\xff"));
}

bool text_decode_utf16(struct slice content, struct buffer *text)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return false;
    char *input = (char *)content.data;
    size_t room = 2 * content.length;
    char *output = buffer_reserve(text, room);
    bool decoded = iconv(converter, &input, &content.length, &output, &room) != (size_t)-1;
    text->end = (size_t)(output - text->data);
    iconv_close(converter);
    return decoded;
}

bool text_is_utf8(struct slice text)
{
    unsigned owed = 0;
    for (size_t i = 0; i < text.length; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if ((owed > 0) != ((byte & 0xc0) == 0x80))
            return false;
        owed = owed ? owed - 1 : (unsigned)((byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0));
    }
    return owed == 0;
}
