#include "hearth/upstream/catalog.h"

#include <ctype.h>
#include <strings.h>

#include "hearth/base/hash.h"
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

enum {
    MOST_SPECS = 8
};

/* The row comes first, so that freeing it frees its specs. */
struct learned {
    struct command row;
    struct key_spec specs[MOST_SPECS];
    const char *objection; /* to caching it, or NULL */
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

static struct learned *find_or_add(struct catalog *catalog, struct slice name)
{
    bool found;
    size_t place = find_place(catalog, name, &found);
    if (!found) {
        const size_t size = sizeof(struct command *);
        catalog->rows = memory_resize(catalog->rows, (catalog->count + 1) * size);
        memmove(&catalog->rows[place + 1], &catalog->rows[place], (catalog->count - place) * size);
        catalog->count++;
        catalog->rows[place] = memory_zeroed(1, sizeof(struct learned));
        catalog->rows[place]->name = slice_copy(name);
    }
    return CONTAINER_OF(catalog->rows[place], struct learned, row);
}

static int16_t read_position(struct slice field)
{
    int64_t number = resp_peek(field).number;
    return (int16_t)(number > -INT16_MAX && number < INT16_MAX ? number : 0);
}

static bool read_number(struct slice map, const char *name, int least, int16_t *number)
{
    struct resp_value value = resp_peek(resp_find(map, name));
    if (value.type != RESP_INTEGER || value.number < least || value.number > INT16_MAX)
        return false;
    *number = (int16_t)value.number;
    return true;
}

static bool has_type(struct slice search, const char *type)
{
    return slice_is(resp_peek(resp_find(search, "type")).text, type);
}

static bool read_begin_search(struct slice search, struct key_spec *spec)
{
    struct slice details = resp_find(search, "spec");
    if (has_type(search, "index"))
        return read_number(details, "index", 1, &spec->begin);
    struct slice keyword = resp_peek(resp_find(details, "keyword")).text;
    if (!has_type(search, "keyword") || keyword.length >= sizeof spec->keyword)
        return false;
    for (size_t i = 0; i < keyword.length; i++)
        spec->keyword[i] = (char)tolower((unsigned char)keyword.data[i]);
    return spec->keyword[0] && read_number(details, "startfrom", -INT16_MAX, &spec->begin) &&
           spec->begin != 0;
}

static bool read_find_keys(struct slice search, struct key_spec *spec)
{
    struct slice details = resp_find(search, "spec");
    if (!read_number(details, "keystep", 1, &spec->step))
        return false;
    spec->counted = has_type(search, "keynum");
    if (spec->counted)
        return read_number(details, "keynumidx", 0, &spec->count_at) &&
               read_number(details, "firstkey", 0, &spec->first);
    return has_type(search, "range") && read_number(details, "lastkey", -INT16_MAX, &spec->last) &&
           read_number(details, "limit", 0, &spec->limit);
}

/* Keeps the specs that Hearth can follow. True if those find every key, and nothing else. */
static bool read_specs(struct slice specs, struct learned *learned)
{
    struct resp_value header = resp_read(&specs);
    bool exact = header.type == RESP_AGGREGATE && header.number > 0;
    size_t count = 0;
    while (specs.length) {
        struct slice fields = resp_skip(&specs);
        struct slice flags = resp_find(fields, "flags");
        struct key_spec spec = {0};
        bool usable = count < MOST_SPECS &&
                      read_begin_search(resp_find(fields, "begin_search"), &spec) &&
                      read_find_keys(resp_find(fields, "find_keys"), &spec);
        if (usable)
            learned->specs[count++] = spec;
        exact &= usable && !resp_holds(flags, "incomplete") && !resp_holds(flags, "not_key");
    }
    learned->row.specs = learned->specs;
    learned->row.spec_count = count;
    return exact;
}

/* By custom their names have a dot, which tells on a server that does not flag them. */
static bool is_from_module(const struct slice fields[FIELDS])
{
    return resp_holds(fields[FLAGS], "module") ||
           slice_contains(resp_peek(fields[NAME]).text, SLICE("."));
}

/* A module's word is taken for what it reads, but any of its writes may go beyond its keys. */
static unsigned read_flags(const struct slice fields[FIELDS], bool has_keys, bool knows_all_keys)
{
    if (resp_peek(fields[SUBCOMMANDS]).number > 0)
        return command_unknown.flags;
    bool movable = resp_holds(fields[FLAGS], "movablekeys");
    bool writes = resp_holds(fields[FLAGS], "write");
    unsigned flags = movable && knows_all_keys ? COMMAND_CHECK_SLOTS : 0;
    if (resp_holds(fields[FLAGS], "blocking") || resp_holds(fields[CATEGORIES], "@blocking"))
        flags |= COMMAND_BLOCKS;
    if (resp_holds(fields[FLAGS], "readonly"))
        return flags;
    if (writes && knows_all_keys && !resp_holds(fields[CATEGORIES], "@scripting"))
        return flags | COMMAND_WRITES;
    if (movable || (!has_keys && writes))
        flags |= COMMAND_HIDES_KEYS;
    return flags | COMMAND_WRITES | COMMAND_SCRIPT;
}

/* Redis 6.2 has the flag, and later servers the tips. */
static bool is_repeatable(const struct slice fields[FIELDS])
{
    return !resp_holds(fields[FLAGS], "random") &&
           !resp_holds(fields[TIPS], "nondeterministic_output") &&
           !resp_holds(fields[TIPS], "nondeterministic_output_order");
}

static const char *find_objection(const struct command *command, const struct slice fields[FIELDS])
{
    int16_t first = read_position(fields[FIRST]);
    if (!resp_holds(fields[FLAGS], "readonly") || resp_holds(fields[FLAGS], "write"))
        return "the upstream does not report it as read-only";
    if (first <= 0 || first != read_position(fields[LAST]) || command->spec_count > 1 ||
        resp_holds(fields[FLAGS], "movablekeys"))
        return "the upstream does not report it as having just one key";
    if (!is_repeatable(fields))
        return "the upstream reports that its reply is not repeatable";
    return command->flags ? "it may block, or has subcommands" : NULL;
}

static void learn_entry(struct catalog *catalog, struct slice name,
                        const struct slice fields[FIELDS])
{
    struct learned *learned = find_or_add(catalog, name);
    struct command *command = &learned->row;
    command->arity = read_position(fields[ARITY]);
    command->keys = (struct command_keys){read_position(fields[FIRST]), read_position(fields[LAST]),
                                          read_position(fields[STEP]), 0, MORE_NONE};
    if (command->keys.first <= 0 || command->keys.step <= 0)
        command->keys = command_unknown.keys;
    bool exact = read_specs(fields[KEY_SPECS], learned);
    bool has_keys = exact || command->keys.first > 0;
    /* Some of the keys are enough to find the slot. */
    if (exact || (!has_keys && command->spec_count > 0))
        command->keys = (struct command_keys){.more = MORE_SPECS};
    command->flags = read_flags(fields, has_keys, exact && !is_from_module(fields));
    learned->objection = find_objection(command, fields);
    int16_t first = read_position(fields[FIRST]);
    if (!learned->objection)
        command->keys = (struct command_keys){first, first, 1, 0, MORE_NONE};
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
        if (name.length > 0)
            learn_entry(catalog, name, fields);
    }
}

static bool is_of_json(const char *name)
{
    return strncasecmp(name, "json.", strlen("json.")) == 0;
}

/* Returns why it is not cached, or NULL if it is, or if that is no news. */
static const char *choose(struct catalog *catalog, const char *name)
{
    struct slice word = slice_of(name);
    const struct command *own =
        command_find(&(struct resp_request){.arguments = &word, .count = 1});
    bool found;
    size_t place = find_place(catalog, word, &found);
    if ((own && (own->flags & COMMAND_CACHED)) || (!found && is_of_json(name)))
        return NULL;
    if (!found)
        return catalog->complete ? "the upstream has no such command"
                                 : "the upstream does not describe its commands";
    struct learned *learned = CONTAINER_OF(catalog->rows[place], struct learned, row);
    if (learned->objection)
        return learned->objection;
    if (own && (own->flags != COMMAND_RECENT || own->role != ROLE_PLAIN))
        return "its reply can change with no write to its key";
    learned->row.flags = COMMAND_CACHED | COMMAND_CHOSEN;
    return NULL;
}

void catalog_choose(struct catalog *catalog, const struct config_patterns *names, bool logs)
{
    for (size_t i = 0; i < catalog->count; i++)
        catalog->rows[i]->flags &= ~(unsigned)(COMMAND_CACHED | COMMAND_CHOSEN);
    struct buffer lines = {0};
    for (size_t i = 0; i < names->count; i++) {
        const char *objection = choose(catalog, names->items[i]);
        if (objection)
            buffer_printf(&lines, "%s is not cached: %s%c", names->items[i], objection, '\0');
    }
    struct slice rest = buffer_slice(&lines);
    uint64_t hash = hash_bytes(rest);
    while (logs && hash != catalog->logged && rest.length)
        log_write(LOG_WARNING, "cache-commands: %s", slice_split(&rest, '\0').data);
    catalog->logged = logs ? hash : 0;
    buffer_free(&lines);
}

const char *catalog_find_unannounced(const struct config_patterns *names)
{
    for (size_t i = 0; i < names->count; i++) {
        struct slice word = slice_of(names->items[i]);
        if (!is_of_json(word.data) &&
            !command_find(&(struct resp_request){.arguments = &word, .count = 1}))
            return word.data;
    }
    return NULL;
}

const struct command *catalog_find(const struct catalog *catalog,
                                   const struct resp_request *request)
{
    const struct command *command = command_find(request);
    if (command && !((command->flags & COMMAND_RECENT) && catalog->complete))
        return command;
    bool found;
    size_t place = find_place(catalog, request->arguments[0], &found);
    if (!found)
        return &command_unknown;
    const struct command *learned = catalog->rows[place];
    return command && !(learned->flags & COMMAND_CHOSEN) ? command : learned;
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
