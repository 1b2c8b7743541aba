#include "hearth/upstream/handshake.h"

#include <stdio.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

struct handshake handshake_as(const char *user, const char *password, int protocol)
{
    struct handshake handshake = {.protocol = protocol};
    if (*user || *password) {
        handshake.user = slice_of(*user ? user : "default");
        handshake.password = slice_of(password);
    }
    return handshake;
}

static void write_opening(const struct handshake *handshake, bool lacks_hello, struct buffer *out)
{
    struct slice words[] = {SLICE("HELLO"), handshake->protocol == 3 ? SLICE("3") : SLICE("2"),
                            SLICE("AUTH"), handshake->user, handshake->password};
    if (!lacks_hello || handshake->protocol == 3)
        resp_write_command(out, words, handshake->user.data ? COUNT_OF(words) : 2);
    else if (!handshake->user.data)
        resp_write_command(out, &SLICE("PING"), 1);
    else if (slice_equal(handshake->user, SLICE("default")))
        resp_write_command(out, (struct slice[]){SLICE("AUTH"), handshake->password}, 2);
    else
        resp_write_command(out, words + 2, 3);
}

unsigned handshake_write(const struct handshake *handshake, bool lacks_hello, struct buffer *out)
{
    write_opening(handshake, lacks_hello, out);
    unsigned steps = HANDSHAKE_HELLO;
    if (handshake->database != 0 || handshake->reselects) {
        resp_write_array(out, 2);
        resp_write_bulk(out, SLICE("SELECT"));
        resp_write_bulk_integer(out, handshake->database);
        steps |= HANDSHAKE_SELECT;
    }
    if (handshake->no_touch) {
        const struct slice no_touch[] = {SLICE("CLIENT"), SLICE("NO-TOUCH"), SLICE("on")};
        resp_write_command(out, no_touch, COUNT_OF(no_touch));
        steps |= HANDSHAKE_NO_TOUCH;
    }
    if (handshake->identifies) {
        resp_write_command(out, (struct slice[]){SLICE("INFO"), SLICE("server")}, 2);
        steps |= HANDSHAKE_IDENTIFY;
    }
    return steps;
}

uint64_t handshake_read_run_id(struct slice reply)
{
    for (struct slice text = resp_is_error(reply) ? SLICE("") : resp_peek(reply).text;
         text.length;) {
        struct slice value = slice_split(&text, '\n');
        if (slice_equal(slice_split(&value, ':'), SLICE("run_id")))
            return hash_bytes(value) | 1;
    }
    return 0;
}

struct server_info handshake_read_hello(struct slice reply)
{
    struct server_info server = {
        .client_id = resp_peek(resp_find(reply, "id")).number,
        .replica = slice_equal(resp_peek(resp_find(reply, "role")).text, SLICE("replica"))};
    struct slice version = resp_peek(resp_find(reply, "version")).text;
    snprintf(server.version, sizeof server.version, "%.*s", SLICE_PRINT(version));
    snprintf(server.mode, sizeof server.mode, "%.*s",
             SLICE_PRINT(resp_peek(resp_find(reply, "mode")).text));
    return server;
}

bool handshake_is_refusal(struct slice reply)
{
    return resp_error_is(reply, "WRONGPASS") || resp_error_is(reply, "NOAUTH") ||
           resp_error_is(reply, "ERR invalid password");
}

struct slice handshake_error_text(struct slice reply)
{
    struct slice text = resp_peek(reply).text;
    for (size_t at = 0; at < text.length; at++)
        if (slice_starts_with(slice_after(text, at), SLICE(", with args")))
            return (struct slice){text.data, at};
    return text;
}

bool server_info_is_at_least(const struct server_info *server, int64_t major, int64_t minor)
{
    struct slice rest = slice_of(server->version);
    int64_t its_major = 0;
    int64_t its_minor = 0;
    slice_to_integer(slice_split(&rest, '.'), &its_major);
    slice_to_integer(slice_split(&rest, '.'), &its_minor);
    return its_major > major || (its_major == major && its_minor >= minor);
}
