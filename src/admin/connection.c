#include "hearth/admin/connection.h"

#include "hearth/admin/stats.h"
#include "hearth/resp/writer.h"

/* These write an error when they fail, and nothing otherwise. */

static bool log_in(const struct call *call, struct slice user, struct slice password)
{
    if (call->caller->is_of_sentinel)
        return true;
    bool right = !host_has_password(call->host) || host_password_is(call->host, password);
    if (!right || !slice_equal(user, SLICE("default"))) {
        resp_write_error(call->out,
                         "WRONGPASS invalid username-password pair or user is disabled.");
        return false;
    }
    call->caller->authenticated = true;
    return true;
}

static bool set_name(const struct call *call, struct slice name)
{
    for (size_t i = 0; i < name.length; i++) {
        if (name.data[i] < '!' || name.data[i] > '~') {
            resp_write_error(call->out, "ERR Client names cannot contain spaces, newlines or "
                                        "special characters.");
            return false;
        }
    }
    buffer_clear(&call->caller->name);
    buffer_append(&call->caller->name, name);
    return true;
}

static bool read_protocol(const struct call *call, int64_t *protocol)
{
    if (!slice_to_integer(call->arguments[0], protocol))
        resp_write_error(call->out, "ERR Protocol version is not an integer or out of range");
    else if (*protocol != 2 && *protocol != 3)
        resp_write_error(call->out, "NOPROTO unsupported protocol version");
    else
        return true;
    return false;
}

static bool apply_hello_options(const struct call *call)
{
    const struct slice *name = NULL;
    for (size_t i = 1; i < call->count; i++) {
        const struct slice *option = &call->arguments[i];
        if (slice_is(*option, "auth") && i + 2 < call->count) {
            if (!log_in(call, option[1], option[2]))
                return false;
            i += 2;
        } else if (slice_is(*option, "setname") && i + 1 < call->count) {
            name = &call->arguments[++i];
        } else {
            resp_write_error(call->out, "ERR Syntax error in HELLO option '%.*s'",
                             SLICE_PRINT(*option));
            return false;
        }
    }
    if (!call->caller->authenticated) {
        resp_write_error(call->out, "NOAUTH HELLO must be called with the client already "
                                    "authenticated, or with its AUTH option");
        return false;
    }
    return !name || set_name(call, *name);
}

void admin_auth(const struct call *call)
{
    if (call->count == 1 && !host_has_password(call->host) && !call->caller->is_of_sentinel)
        resp_write_error(call->out, "ERR AUTH <password> called without any password configured "
                                    "for the admin port");
    else if (log_in(call, call->count == 2 ? call->arguments[0] : SLICE("default"),
                    call->arguments[call->count - 1]))
        resp_write_status(call->out, "OK");
}

void admin_hello(const struct call *call)
{
    int64_t protocol = call->caller->protocol;
    if ((call->count > 0 && !read_protocol(call, &protocol)) || !apply_hello_options(call))
        return;
    call->caller->protocol = (int)protocol;
    resp_write_map(call->out, 7, call->caller->protocol);
    resp_write_pair(call->out, "server", "hearth");
    resp_write_pair(call->out, "version", STATS_REDIS_VERSION);
    resp_write_bulk(call->out, SLICE("proto"));
    resp_write_integer(call->out, protocol);
    resp_write_bulk(call->out, SLICE("id"));
    resp_write_integer(call->out, call->caller->id);
    resp_write_pair(call->out, "mode", call->caller->is_of_sentinel ? "sentinel" : "standalone");
    resp_write_pair(call->out, "role", "master");
    resp_write_bulk(call->out, SLICE("modules"));
    resp_write_array(call->out, 0);
}

void admin_ping(const struct call *call)
{
    if (call->count > 0)
        admin_echo(call);
    else
        resp_write_status(call->out, "PONG");
}

void admin_echo(const struct call *call)
{
    resp_write_bulk(call->out, call->arguments[0]);
}

void admin_select(const struct call *call)
{
    int64_t database;
    if (!slice_to_integer(call->arguments[0], &database))
        resp_write_error(call->out, "ERR value is not an integer or out of range");
    else if (database != 0)
        resp_write_error(call->out, "ERR DB index is out of range");
    else
        resp_write_status(call->out, "OK");
}

void admin_quit(const struct call *call)
{
    call->caller->leaving = true;
    resp_write_status(call->out, "OK");
}

void admin_set_name(const struct call *call)
{
    if (set_name(call, call->arguments[0]))
        resp_write_status(call->out, "OK");
}

void admin_get_name(const struct call *call)
{
    if (buffer_length(&call->caller->name) > 0)
        resp_write_bulk(call->out, buffer_slice(&call->caller->name));
    else
        resp_write_null(call->out, call->caller->protocol);
}

/* Nothing lists the admin port's own connections, so there is nowhere to show these. */
void admin_set_info(const struct call *call)
{
    struct slice option = call->arguments[0];
    if (slice_is(option, "lib-name") || slice_is(option, "lib-ver"))
        resp_write_status(call->out, "OK");
    else
        resp_write_error(call->out, "ERR Unrecognized option '%.*s'", SLICE_PRINT(option));
}
