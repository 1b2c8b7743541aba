#include "hearth/proxy/core/client_info.h"

#include "hearth/base/clock.h"

const char *client_info_text(const struct client_info *info, enum client_info_text which)
{
    if (info->texts[which])
        return info->texts[which];
    return which == INFO_USER ? "default" : "";
}

#define FIELDS_7_0                                                                                 \
    "id addr laddr fd name age idle flags db sub psub ssub multi qbuf qbuf-free argv-mem "         \
    "multi-mem rbs rbp obl oll omem tot-mem events cmd user redir resp"

struct slice client_info_model(const struct server_info *server)
{
    if (!server || server_info_is_at_least(server, 7, 2))
        return SLICE(FIELDS_7_0 " lib-name lib-ver");
    if (server_info_is_at_least(server, 7, 0))
        return SLICE(FIELDS_7_0);
    return SLICE("id addr laddr fd name age idle flags db sub psub multi qbuf qbuf-free argv-mem "
                 "obl oll omem tot-mem events cmd user redir");
}

struct field {
    const char *name;
    const char *text; /* NULL for a number */
    int64_t number;
    bool is_borrowed; /* the upstream's figure is the better one, where there is one */
};

static void write_flags(unsigned flags, char *out)
{
    static const char letters[] = "OPxbteT"; /* in the order of enum client_info_flag */
    size_t count = 0;
    for (size_t bit = 0; letters[bit]; bit++)
        if (flags & (1U << bit))
            out[count++] = letters[bit];
    if (count == 0)
        out[count++] = 'N';
    out[count] = '\0';
}

static void write_field(const struct field *fields, size_t count, struct slice word, bool borrows,
                        struct buffer *out)
{
    struct slice value = word;
    struct slice name = slice_split(&value, '=');
    struct digits digits;
    if (!borrows)
        value = slice_is(name, "capa") ? SLICE("") : SLICE("0");
    for (const struct field *field = fields; field < fields + count; field++)
        if (slice_is(name, field->name) && !(borrows && field->is_borrowed))
            value =
                field->text ? slice_of(field->text) : slice_from_integer(field->number, &digits);
    buffer_printf(out, "%.*s=%.*s", SLICE_PRINT(name), SLICE_PRINT(value));
}

void client_info_describe(const struct client_info *info, struct slice model, bool borrows,
                          struct buffer *out)
{
    uint64_t active_at = info->active_at;
    uint64_t now = clock_now();
    unsigned flags = info->flags;
    const char *command = info->command;
    char letters[sizeof flags * 8];
    write_flags(flags, letters);
    const struct field fields[] = {
        {"id", .number = info->id},
        {"addr", .text = client_info_text(info, INFO_PEER)},
        {"laddr", .text = client_info_text(info, INFO_LOCAL)},
        {"fd", .number = info->descriptor},
        {"name", .text = client_info_text(info, INFO_NAME)},
        {"age", .number = (int64_t)((now - info->connected_at) / SECOND)},
        {"idle", .number = (int64_t)((now - active_at) / SECOND)},
        {"flags", .text = letters},
        {"db", .number = info->database},
        {"sub", .number = info->subscriptions[0]},
        {"psub", .number = info->subscriptions[1]},
        {"ssub", .number = info->subscriptions[2]},
        {"multi", .number = info->queued, .is_borrowed = true},
        {"qbuf", .number = (int64_t)info->input_memory, .is_borrowed = true},
        {"omem", .number = (int64_t)info->output_memory, .is_borrowed = true},
        {"tot-mem", .number = (int64_t)info->memory, .is_borrowed = true},
        {"events", .text = "r"},
        {"cmd", .text = command ? command : "NULL", .is_borrowed = true},
        {"user", .text = client_info_text(info, INFO_USER)},
        {"redir", .number = info->redirect_id},
        {"resp", .number = flags & INFO_RESP3 ? 3 : 2},
        {"lib-name", .text = client_info_text(info, INFO_LIBRARY_NAME)},
        {"lib-ver", .text = client_info_text(info, INFO_LIBRARY_VERSION)},
    };
    for (model = slice_split(&model, '\n'); model.length;) {
        write_field(fields, COUNT_OF(fields), slice_split(&model, ' '), borrows, out);
        buffer_append(out, model.length ? SLICE(" ") : SLICE("\n"));
    }
}
