#include "hearth/resp/reader.h"

#include "hearth/resp/framer.h"

static struct resp_value give_up(struct slice *rest)
{
    *rest = SLICE("");
    return (struct resp_value){RESP_NOTHING, SLICE(""), 0};
}

static struct resp_value read_string(struct slice *rest, char type, size_t length)
{
    size_t tag = type == '=' ? strlen("txt:") : 0;
    if (rest->length < 2 || length > rest->length - 2 || length < tag)
        return give_up(rest);
    struct slice text = {rest->data + tag, length - tag};
    *rest = slice_after(*rest, length + 2);
    return (struct resp_value){type == '!' ? RESP_ERROR : RESP_TEXT, text, 0};
}

struct resp_value resp_read(struct slice *rest)
{
    struct slice line = slice_split(rest, '\r');
    if (line.length == 0 || rest->length == 0)
        return give_up(rest);
    *rest = slice_after(*rest, 1);
    char type = line.data[0];
    struct slice body = slice_after(line, 1);
    if (type == '-')
        return (struct resp_value){RESP_ERROR, body, 0};
    if (type == '+' || type == ',' || type == '(' || type == '#')
        return (struct resp_value){RESP_TEXT, body, 0};

    int64_t number = -1;
    if (type != '_' && !slice_to_integer(body, &number))
        return give_up(rest);
    if (type == ':')
        return (struct resp_value){RESP_INTEGER, SLICE(""), number};
    if (number < 0)
        return (struct resp_value){RESP_NULL, SLICE(""), 0};
    if (type == '$' || type == '=' || type == '!')
        return read_string(rest, type, (size_t)number);
    if ((uint64_t)number > rest->length)
        return give_up(rest);
    return (struct resp_value){RESP_AGGREGATE, SLICE(""), type == '%' ? 2 * number : number};
}

struct slice resp_skip(struct slice *rest)
{
    struct resp_framer framer = {0};
    if (resp_frame(&framer, *rest) != RESP_COMPLETE)
        return give_up(rest).text;
    return resp_framer_take(&framer, rest);
}

static int64_t read_count(struct slice *rest)
{
    struct resp_value header = resp_read(rest);
    return header.type == RESP_AGGREGATE ? header.number : 0;
}

struct slice resp_find(struct slice map, const char *name)
{
    for (int64_t left = read_count(&map); left >= 2; left -= 2) {
        struct slice key = resp_peek(resp_skip(&map)).text;
        struct slice value = resp_skip(&map);
        if (slice_equal(key, slice_of(name)))
            return value;
    }
    return SLICE("");
}

bool resp_holds(struct slice aggregate, const char *text)
{
    for (int64_t left = read_count(&aggregate); left > 0; left--)
        if (slice_equal(resp_peek(resp_skip(&aggregate)).text, slice_of(text)))
            return true;
    return false;
}

bool resp_error_is(struct slice reply, const char *start)
{
    return resp_is_error(reply) && slice_starts_with(resp_peek(reply).text, slice_of(start));
}
