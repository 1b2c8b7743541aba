#include "hearth/resp/writer.h"

#include <inttypes.h>

static void write_header(struct buffer *out, char type, uint64_t number)
{
    char text[24];
    size_t start = sizeof text - 2;
    text[start] = '\r';
    text[start + 1] = '\n';
    do {
        text[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    text[--start] = type;
    buffer_append(out, (struct slice){text + start, sizeof text - start});
}

void resp_write_status(struct buffer *out, const char *text)
{
    buffer_printf(out, "+%s\r\n", text);
}

void resp_write_error(struct buffer *out, const char *format, ...)
{
    buffer_append(out, SLICE("-"));
    size_t text_at = buffer_length(out);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(out, format, arguments);
    va_end(arguments);
    for (size_t i = out->start + text_at; i < out->end; i++)
        if (out->data[i] == '\r' || out->data[i] == '\n')
            out->data[i] = ' ';
    buffer_append(out, SLICE("\r\n"));
}

void resp_write_integer(struct buffer *out, int64_t value)
{
    buffer_printf(out, ":%" PRId64 "\r\n", value);
}

void resp_write_bulk(struct buffer *out, struct slice bytes)
{
    write_header(out, '$', bytes.length);
    buffer_append(out, bytes);
    buffer_append(out, SLICE("\r\n"));
}

void resp_write_bulk_integer(struct buffer *out, int64_t value)
{
    resp_write_bulk(out, slice_from_integer(value, &(struct digits){0}));
}

void resp_write_null(struct buffer *out, int protocol)
{
    buffer_append(out, protocol == 3 ? SLICE("_\r\n") : SLICE("$-1\r\n"));
}

void resp_write_text(struct buffer *out, struct slice text, int protocol)
{
    struct slice tag = protocol == 3 ? SLICE("txt:") : SLICE("");
    write_header(out, protocol == 3 ? '=' : '$', tag.length + text.length);
    buffer_append(out, tag);
    buffer_append(out, text);
    buffer_append(out, SLICE("\r\n"));
}

void resp_write_array(struct buffer *out, size_t count)
{
    write_header(out, '*', count);
}

void resp_write_map(struct buffer *out, size_t pairs, int protocol)
{
    write_header(out, protocol == 3 ? '%' : '*', protocol == 3 ? pairs : 2 * pairs);
}

void resp_write_command_with(struct buffer *out, const struct slice *arguments, size_t count,
                             size_t position, struct slice word)
{
    resp_write_array(out, count);
    for (size_t i = 0; i < count; i++)
        resp_write_bulk(out, i == position ? word : arguments[i]);
}

void resp_write_push(struct buffer *out, size_t count, int protocol)
{
    buffer_printf(out, "%c%zu\r\n", protocol == 3 ? '>' : '*', count);
}

void resp_write_pair(struct buffer *out, const char *name, const char *value)
{
    resp_write_bulk(out, slice_of(name));
    resp_write_bulk(out, slice_of(value));
}

void resp_write_command(struct buffer *out, const struct slice *arguments, size_t count)
{
    resp_write_command_with(out, arguments, count, count, SLICE(""));
}
