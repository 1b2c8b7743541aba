#include "hearth/upstream/handshake.h"

#include <stdio.h>

#include "hearth/base/memory.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct greeting greeting_as(const char *user, const char *password, int protocol)
{
    struct greeting greeting = {.protocol = protocol};
    if (*user || *password) {
        greeting.user = slice_of(*user ? user : "default");
        greeting.password = slice_of(password);
    }
    return greeting;
}

unsigned greeting_write(const struct greeting *greeting, struct buffer *out)
{
    const struct slice hello[] = {SLICE("HELLO"), greeting->protocol == 3 ? SLICE("3") : SLICE("2"),
                                  SLICE("AUTH"), greeting->user, greeting->password};
    resp_write_command(out, hello, greeting->user.data ? COUNT_OF(hello) : 2);
    unsigned count = 1;
    if (greeting->database != 0) {
        resp_write_array(out, 2);
        resp_write_bulk(out, SLICE("SELECT"));
        resp_write_bulk_integer(out, greeting->database);
        count++;
    }
    if (greeting->no_touch) {
        const struct slice no_touch[] = {SLICE("CLIENT"), SLICE("NO-TOUCH"), SLICE("on")};
        resp_write_command(out, no_touch, COUNT_OF(no_touch));
        count++;
    }
    return count;
}

struct acquaintance greeting_read_hello(struct slice reply)
{
    struct acquaintance server = {
        .client_id = resp_peek(resp_find(reply, "id")).number,
        .replica = slice_equal(resp_peek(resp_find(reply, "role")).text, SLICE("replica"))};
    struct slice version = resp_peek(resp_find(reply, "version")).text;
    snprintf(server.version, sizeof server.version, "%.*s", SLICE_PRINT(version));
    return server;
}

bool greeting_is_refusal(struct slice reply)
{
    return resp_error_is(reply, "WRONGPASS") || resp_error_is(reply, "NOAUTH");
}

struct slice greeting_error_text(struct slice reply)
{
    struct slice text = resp_peek(reply).text;
    for (size_t at = 0; at < text.length; at++)
        if (slice_starts_with(slice_after(text, at), SLICE(", with args")))
            return (struct slice){text.data, at};
    return text;
}

bool acquaintance_is_at_least(const struct acquaintance *server, int64_t major, int64_t minor)
{
    struct slice rest = slice_of(server->version);
    int64_t its_major = 0;
    int64_t its_minor = 0;
    slice_to_integer(slice_split(&rest, '.'), &its_major);
    slice_to_integer(slice_split(&rest, '.'), &its_minor);
    return its_major > major || (its_major == major && its_minor >= minor);
}
