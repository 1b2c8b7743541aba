#include "hearth/upstream/catalog.h"

#include <strings.h>

#include "hearth/base/memory.h"
#include "hearth/resp/reader.h"

/* The fields of one entry of COMMAND. Redis 6.2 ends after the categories. */
enum {
    NAME,
    ARITY,
    FLAGS,
    FIRST,
    LAST,
    STEP,
    CATEGORIES,
    TIPS,
    KEY_SPECS,
    SUBCOMMANDS,
    FIELDS
};

static int compare_name(struct slice name, const char *other)
{
    size_t length = strlen(other);
    int order = strncasecmp(name.data, other, name.length < length ? name.length : length);
    return order ? order : (name.length > length) - (name.length < length);
}

/* Where the name is, or would go. */
static size_t find_place(const struct catalog *catalog, struct slice name, bool *found)
{
    size_t low = 0;
    for (size_t high = catalog->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (compare_name(name, catalog->rows[middle]->name) > 0)
            low = middle + 1;
        else
            high = middle;
    }
    *found = low < catalog->count && compare_name(name, catalog->rows[low]->name) == 0;
    return low;
}

static struct command *find_or_add(struct catalog *catalog, struct slice name)
{
    bool found;
    size_t place = find_place(catalog, name, &found);
    if (!found) {
        const size_t size = sizeof(struct command *);
        catalog->rows = memory_resize(catalog->rows, (catalog->count + 1) * size);
        memmove(&catalog->rows[place + 1], &catalog->rows[place], (catalog->count - place) * size);
        catalog->count++;
        catalog->rows[place] = memory_zeroed(1, sizeof(struct command));
        catalog->rows[place]->name = slice_copy(name);
    }
    return catalog->rows[place];
}

static int16_t read_position(struct slice field)
{
    int64_t number = resp_peek(field).number;
    return (int16_t)(number > -INT16_MAX && number < INT16_MAX ? number : 0);
}

/* A module's word is taken for what it reads, but any of its writes may go beyond its keys. */
static unsigned read_flags(const struct slice fields[FIELDS], bool has_keys)
{
    if (resp_peek(fields[SUBCOMMANDS]).number > 0)
        return command_unknown.flags;
    unsigned flags = 0;
    if (resp_holds(fields[FLAGS], "blocking") || resp_holds(fields[CATEGORIES], "@blocking"))
        flags |= COMMAND_BLOCKS;
    if (resp_holds(fields[FLAGS], "readonly"))
        return flags;
    if (resp_holds(fields[FLAGS], "movablekeys") ||
        (!has_keys && resp_holds(fields[FLAGS], "write")))
        flags |= COMMAND_HIDES_KEYS;
    return flags | COMMAND_WRITES | COMMAND_SCRIPT;
}

static void learn_entry(struct catalog *catalog, struct slice name,
                        const struct slice fields[FIELDS])
{
    struct command *command = find_or_add(catalog, name);
    command->arity = read_position(fields[ARITY]);
    command->keys = (struct command_keys){read_position(fields[FIRST]), read_position(fields[LAST]),
                                          read_position(fields[STEP]), 0, MORE_NONE};
    if (command->keys.first <= 0 || command->keys.step <= 0)
        command->keys = command_unknown.keys;
    command->flags = read_flags(fields, command->keys.first > 0);
}

void catalog_learn(struct catalog *catalog, struct slice reply)
{
    struct resp_value entries = resp_read(&reply);
    catalog->complete = entries.type == RESP_AGGREGATE;
    for (int64_t i = 0; catalog->complete && i < entries.number; i++) {
        struct slice entry = resp_skip(&reply);
        struct slice fields[FIELDS];
        resp_read(&entry);
        for (size_t field = 0; field < FIELDS; field++)
            fields[field] = resp_skip(&entry);
        struct slice name = resp_peek(fields[NAME]).text;
        if (name.length > 0 &&
            !command_find(&(struct resp_request){.arguments = &name, .count = 1}))
            learn_entry(catalog, name, fields);
    }
}

const struct command *catalog_find(const struct catalog *catalog,
                                   const struct resp_request *request)
{
    const struct command *command = command_find(request);
    if (command)
        return command;
    bool found;
    size_t place = find_place(catalog, request->arguments[0], &found);
    return found ? catalog->rows[place] : &command_unknown;
}

void catalog_free(struct catalog *catalog)
{
    for (size_t i = 0; i < catalog->count; i++) {
        free((char *)catalog->rows[i]->name);
        free(catalog->rows[i]);
    }
    free(catalog->rows);
    *catalog = (struct catalog){0};
}
