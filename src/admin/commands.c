#include "hearth/admin/commands.h"

#include <ctype.h>
#include <strings.h>

#include "hearth/admin/connection.h"
#include "hearth/admin/keys.h"
#include "hearth/admin/prefixes.h"
#include "hearth/admin/process.h"
#include "hearth/resp/writer.h"

#define ANY SIZE_MAX

enum {
    LONGEST_QUOTE = 128
};

struct admin_command {
    const char *name; /* "config|get" for a subcommand, as Redis writes it */
    size_t fewest;    /* arguments after the name */
    size_t most;
    void (*run)(const struct call *call);
    const char *syntax;
    const char *help;
};

static void help(const struct call *call);
static void list_commands(const struct call *call);
static void count_commands(const struct call *call);
static void document_commands(const struct call *call);

/* Rows with the same first word are next to each other, and one with no second word is last. */
static const struct admin_command commands[] = {
    {"info", 0, ANY, process_info, "[SECTION ...]", "Figures about the tier and the process."},
    {"hotkeys", 0, 1, keys_hottest, "[N]", "The N most requested keys, with requests a second."},
    {"prefixes", 0, 1, prefixes_list, "[N]", "Traffic by key prefix, and whether caching it pays."},
    {"upstreams", 0, 0, process_list_upstreams, "", "Each upstream node's slots, mode and lease."},
    {"dbsize", 0, 0, keys_count, "", "How many keys the tier holds."},
    {"pttl", 1, 1, keys_pttl, "KEY", "Milliseconds to its deadline; -1 if none, -2 if not held."},
    {"ttl", 1, 1, keys_ttl, "KEY", "The same in seconds."},
    {"object|idletime", 1, 1, keys_idle_time, "KEY", "Seconds since a held key was last read."},
    {"object|freq", 1, 1, keys_frequency, "KEY", "The access counter of a held key."},
    {"memory|usage", 1, 3, keys_memory_usage, "KEY [SAMPLES N]", "The bytes held for a key."},
    {"purge", 0, 1, keys_purge, "[PATTERN]", "Drop all keys, or those that match, from the tier."},
    {"reload", 0, 0, process_reload, "", "Read the configuration file again, as SIGHUP does."},
    {"config|get", 1, ANY, process_get_config, "PATTERN ...", "The directives that match."},
    {"config|set", 2, ANY, process_set_config, "DIRECTIVE VALUE ...", "Change all or none."},
    {"config|resetstat", 0, 0, process_reset_statistics, "", "Zero INFO stats and PREFIXES."},
    {"latency|latest", 0, 0, process_list_spikes, "", "Always empty; redis_exporter asks for it."},
    {"client|list", 0, 0, process_list_clients, "", "The clients on the data ports."},
    {"client|setname", 1, 1, admin_set_name, "NAME", "Name this connection."},
    {"client|getname", 0, 0, admin_get_name, "", "The name of this connection."},
    {"client|setinfo", 2, 2, admin_set_info, "LIB-NAME|LIB-VER VALUE", "For client libraries."},
    {"auth", 1, 2, admin_auth, "[default] PASSWORD", "Log in with the admin-password."},
    {"hello", 0, ANY, admin_hello, "[2|3 [AUTH default PASSWORD] [SETNAME NAME]]",
     "Choose the protocol."},
    {"select", 1, 1, admin_select, "0", "The tier is shown as one database."},
    {"ping", 0, 1, admin_ping, "[TEXT]", "Answer PONG, or the text."},
    {"echo", 1, 1, admin_echo, "TEXT", "Answer the text."},
    {"quit", 0, ANY, admin_quit, "", "Close this connection."},
    {"command|count", 0, 0, count_commands, "", "How many commands there are."},
    {"command|docs", 0, 0, document_commands, "", "A summary of each, for redis-cli."},
    {"command", 0, 0, list_commands, "", "Each command's name and arity."},
    {"help", 0, 0, help, "", "This list."},
};

static const struct admin_command *const commands_end = commands + COUNT_OF(commands);

static struct slice first_word(const struct admin_command *command)
{
    struct slice name = slice_of(command->name);
    return slice_split(&name, '|');
}

/* Empty if there is none. */
static const char *second_word(const struct admin_command *command)
{
    const char *bar = strchr(command->name, '|');
    return bar ? bar + 1 : "";
}

/* The first row that has another first word. */
static const struct admin_command *next_family(const struct admin_command *command)
{
    struct slice word = first_word(command);
    while (command < commands_end && slice_equal(first_word(command), word))
        command++;
    return command;
}

static size_t family_count(void)
{
    size_t count = 0;
    for (const struct admin_command *row = commands; row < commands_end; row = next_family(row))
        count++;
    return count;
}

static void help(const struct call *call)
{
    resp_write_array(call->out, COUNT_OF(commands));
    struct buffer line = {0};
    for (const struct admin_command *row = commands; row < commands_end; row++) {
        buffer_clear(&line);
        for (const char *letter = row->name; *letter; letter++)
            buffer_printf(&line, "%c", *letter == '|' ? ' ' : toupper(*letter));
        buffer_printf(&line, "%s%s: %s%c", *row->syntax ? " " : "", row->syntax, row->help, '\0');
        resp_write_status(call->out, line.data);
    }
    buffer_free(&line);
}

static void count_commands(const struct call *call)
{
    resp_write_integer(call->out, (int64_t)family_count());
}

static void list_commands(const struct call *call)
{
    resp_write_array(call->out, family_count());
    for (const struct admin_command *row = commands; row < commands_end; row = next_family(row)) {
        const struct admin_command *last = next_family(row) - 1;
        int64_t arity = *second_word(last) ? 2 : 1 + (int64_t)last->fewest;
        bool exact = last == row && !*second_word(row) && row->fewest == row->most;
        resp_write_array(call->out, 6);
        resp_write_bulk(call->out, first_word(row));
        resp_write_integer(call->out, exact ? arity : -arity);
        resp_write_array(call->out, 1);
        resp_write_status(call->out, "admin");
        for (int key_position = 0; key_position < 3; key_position++)
            resp_write_integer(call->out, 0);
    }
}

/* Opens a map, to which the caller adds `more` pairs. */
static void document(const struct call *call, struct slice name, const char *summary, size_t more)
{
    resp_write_bulk(call->out, name);
    resp_write_map(call->out, 2 + more, call->caller->protocol);
    resp_write_bulk(call->out, SLICE("summary"));
    resp_write_bulk(call->out, slice_of(summary));
    resp_write_bulk(call->out, SLICE("group"));
    resp_write_bulk(call->out, SLICE("hearth"));
}

static void document_commands(const struct call *call)
{
    resp_write_map(call->out, family_count(), call->caller->protocol);
    for (const struct admin_command *row = commands; row < commands_end; row = next_family(row)) {
        const struct admin_command *last = next_family(row) - 1;
        bool stands_alone = !*second_word(last);
        size_t subcommands = (size_t)(last - row) + (stands_alone ? 0 : 1);
        document(call, first_word(row), stands_alone ? last->help : "See its subcommands.", 1);
        resp_write_bulk(call->out, SLICE("subcommands"));
        resp_write_map(call->out, subcommands, call->caller->protocol);
        for (size_t i = 0; i < subcommands; i++)
            document(call, slice_of(row[i].name), row[i].help, 0);
    }
}

static bool same_word(struct slice typed, struct slice word)
{
    return typed.length == word.length && strncasecmp(typed.data, word.data, word.length) == 0;
}

static struct slice shortened(struct slice text)
{
    return (struct slice){text.data, text.length < LONGEST_QUOTE ? text.length : LONGEST_QUOTE};
}

/* On NULL the error has been written. */
static const struct admin_command *find(const struct call *call)
{
    struct slice family = {0};
    for (const struct admin_command *row = commands; row < commands_end; row++) {
        if (!same_word(call->arguments[0], first_word(row)))
            continue;
        family = first_word(row);
        struct slice second = slice_of(second_word(row));
        if (second.length == 0 || (call->count > 1 && same_word(call->arguments[1], second)))
            return row;
    }
    if (!family.data)
        resp_write_error(call->out, "ERR unknown command '%.*s' on Hearth's admin port. Try HELP.",
                         SLICE_PRINT(shortened(call->arguments[0])));
    else if (call->count > 1)
        resp_write_error(call->out, "ERR unknown subcommand '%.*s'. Try HELP.",
                         SLICE_PRINT(shortened(call->arguments[1])));
    else
        resp_write_error(call->out, "ERR wrong number of arguments for '%.*s' command",
                         SLICE_PRINT(family));
    return NULL;
}

static bool needs_login(const struct admin_command *command)
{
    return command->run != admin_auth && command->run != admin_hello && command->run != admin_quit;
}

void commands_run(struct call call)
{
    const struct admin_command *command = find(&call);
    if (!command)
        return;
    size_t words = *second_word(command) ? 2 : 1;
    call.arguments += words;
    call.count -= words;
    if (call.count < command->fewest || call.count > command->most)
        resp_write_error(call.out, "ERR wrong number of arguments for '%s' command", command->name);
    else if (!call.caller->authenticated && needs_login(command))
        resp_write_error(call.out, "NOAUTH Authentication required.");
    else
        command->run(&call);
}
