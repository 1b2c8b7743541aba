#include "hearth/resp/command.h"

enum {
    INDEX_SIZE = 2048,
    LONGEST_NAME = 32
};

/* Open addressing. Each place holds a row's index plus one. */
static uint16_t name_index[INDEX_SIZE];

/* Redis takes a name with a NUL for the command before the NUL, if their hashes happen to meet. */
static const struct command disguised = {"unknown", -1, .flags = COMMAND_OPAQUE | COMMAND_ALONE,
                                         .role = ROLE_UNKNOWN_STATE};

#define SESSION (TRAIT_EXCLUSIVE | TRAIT_SESSION)

const unsigned command_traits[ROLE_COUNT] = {
    [ROLE_PLAIN] = TRAIT_REPEATABLE,
    [ROLE_MGET] = TRAIT_REPEATABLE,
    [ROLE_NAMED_FIELDS] = TRAIT_REPEATABLE,
    [ROLE_ALL_FIELDS] = TRAIT_REPEATABLE,
    [ROLE_ALL_VALUES] = TRAIT_REPEATABLE,
    [ROLE_SCAN] = TRAIT_REPEATABLE,
    [ROLE_PING] = TRAIT_REPEATABLE,
    [ROLE_ECHO] = TRAIT_REPEATABLE,
    [ROLE_INFO] = TRAIT_REPEATABLE,
    [ROLE_REPLICATION] = TRAIT_REPEATABLE,
    [ROLE_CLUSTER] = TRAIT_REPEATABLE | TRAIT_OF_CLUSTER,
    [ROLE_CLUSTER_STATE] = SESSION | TRAIT_OF_CLUSTER,
    [ROLE_KILL_SCRIPT] = TRAIT_EXCLUSIVE,
    [ROLE_HTTP] = TRAIT_CLOSING,
    [ROLE_QUIT] = TRAIT_CLOSING,
    [ROLE_MULTI] = TRAIT_TRANSACTION,
    [ROLE_EXEC] = TRAIT_TRANSACTION,
    [ROLE_DISCARD] = TRAIT_TRANSACTION,
    [ROLE_WATCH] = TRAIT_TRANSACTION,
    [ROLE_UNWATCH] = TRAIT_TRANSACTION,
    [ROLE_RESET] = TRAIT_EXCLUSIVE,
    [ROLE_WAIT] = TRAIT_EXCLUSIVE,
    [ROLE_SUBSCRIBE] = TRAIT_SUBSCRIPTION,
    [ROLE_UNSUBSCRIBE] = TRAIT_SUBSCRIPTION,
    [ROLE_MONITOR] = TRAIT_EXCLUSIVE,
    [ROLE_TUNNEL] = TRAIT_EXCLUSIVE,
    [ROLE_AUTH] = SESSION,
    [ROLE_HELLO] = SESSION,
    [ROLE_SELECT] = SESSION,
    [ROLE_SET_NAME] = SESSION,
    [ROLE_GET_NAME] = SESSION,
    [ROLE_SET_INFO] = SESSION,
    [ROLE_CLIENT_ID] = SESSION,
    [ROLE_CLIENT_INFO] = SESSION,
    [ROLE_CLIENT_LIST] = SESSION,
    [ROLE_CLIENT_KILL] = SESSION,
    [ROLE_UNBLOCK] = SESSION,
    [ROLE_PAUSE] = SESSION,
    [ROLE_UNPAUSE] = SESSION,
    [ROLE_REPLY] = SESSION,
    [ROLE_NO_TOUCH] = SESSION,
    [ROLE_NO_EVICT] = SESSION,
    [ROLE_TRACKING] = SESSION,
    [ROLE_TRACKING_INFO] = SESSION,
    [ROLE_CAPABILITIES] = SESSION,
    [ROLE_IMPORT_SOURCE] = SESSION,
    [ROLE_WITHHELD] = SESSION,
    [ROLE_UNKNOWN_STATE] = SESSION,
};

bool command_splits_by_slot(const struct command *command)
{
    return command->spread == SPREAD_KEYS_IN_ORDER || command->spread == SPREAD_KEYS_SAME ||
           command->spread == SPREAD_KEYS_SUM;
}

bool command_reaches_all_nodes(const struct command *command)
{
    return command->spread != SPREAD_NONE && !command_splits_by_slot(command);
}

static char lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter + ('a' - 'A') : letter);
}

static size_t first_place(struct slice name)
{
    size_t hash = 0;
    for (size_t i = 0; i < name.length; i++)
        hash = hash * 31 + (unsigned char)(name.data[i] | 0x20);
    return hash % INDEX_SIZE;
}

/* Before main, so that threads only ever read it. */
__attribute__((constructor)) static void build_index(void)
{
    for (size_t row = 0; row < command_table_size; row++) {
        size_t place = first_place(slice_of(command_table[row].name));
        while (name_index[place])
            place = (place + 1) % INDEX_SIZE;
        name_index[place] = (uint16_t)(row + 1);
    }
}

static bool has_name(const struct command *command, struct slice name)
{
    for (size_t i = 0; i < name.length; i++)
        if (!command->name[i] || command->name[i] != lower(name.data[i]))
            return false;
    return !command->name[name.length];
}

static const struct command *find_by_name(struct slice name)
{
    if (name.length > LONGEST_NAME)
        return NULL;
    for (size_t place = first_place(name); name_index[place]; place = (place + 1) % INDEX_SIZE) {
        const struct command *command = &command_table[name_index[place] - 1];
        if (has_name(command, name))
            return command;
    }
    return NULL;
}

static const struct command *find_subcommand(struct slice container, struct slice subcommand)
{
    char name[LONGEST_NAME];
    size_t length = container.length + 1 + subcommand.length;
    if (length > sizeof name)
        return NULL;
    memcpy(name, container.data, container.length);
    name[container.length] = '|';
    memcpy(name + container.length + 1, subcommand.data, subcommand.length);
    return find_by_name((struct slice){name, length});
}

const struct command *command_find(const struct resp_request *request)
{
    struct slice name = request->arguments[0];
    const struct command *command = find_by_name(name);
    if (!command && name.length > 0 && memchr(name.data, '\0', name.length))
        return &disguised;
    if (!command || (name.length > strlen("acl|") && memchr(name.data, '|', name.length)))
        return NULL;
    if (!(command->flags & COMMAND_CONTAINER) || request->count < 2)
        return command;
    /* Redis 6.2 reads a subcommand only up to a NUL, and later ones refuse it. */
    struct slice rest = request->arguments[1];
    const struct command *subcommand = find_subcommand(name, slice_split(&rest, '\0'));
    return subcommand ? subcommand : command;
}

bool command_arity_fits(const struct command *command, size_t count)
{
    return command->arity >= 0 ? count == (size_t)command->arity : count >= (size_t)-command->arity;
}

/* Where an option of XREAD or XREADGROUP is, or zero. Their values may look like options. */
static size_t find_stream_option(const struct resp_request *request, const char *option)
{
    for (size_t at = 1; at < request->count; at++) {
        struct slice word = request->arguments[at];
        if (slice_is(word, option))
            return at;
        if (slice_is(word, "streams"))
            break;
        at += slice_is(word, "group") ? 2 : 0;
    }
    return 0;
}

unsigned command_flags(const struct command *command, const struct resp_request *request)
{
    if (command->keys.more == MORE_STREAMS && !find_stream_option(request, "block"))
        return command->flags & ~(unsigned)COMMAND_BLOCKS;
    return command->flags;
}

/* Where `word` next is after `position`, or zero. */
static size_t find_after(const struct resp_request *request, size_t position, const char *word,
                         const char *other_word)
{
    while (++position < request->count)
        if (slice_is(request->arguments[position], word) ||
            slice_is(request->arguments[position], other_word))
            return position;
    return 0;
}

/* The next run of keys follows the returned position. Zero if there is none. */
static size_t find_more_keys(const struct key_walk *walk, size_t *count)
{
    const struct resp_request *request = walk->request;
    size_t at = 0;
    int64_t announced = 0;
    switch (walk->command->keys.more) {
    case MORE_NONE:
    case MORE_SPECS:
        break;
    case MORE_COUNTED:
        at = (size_t)walk->command->keys.count_at;
        if (at < request->count && slice_to_integer(request->arguments[at], &announced))
            *count = announced > 0 ? (size_t)announced : 0;
        break;
    case MORE_STREAMS:
        at = find_stream_option(request, "streams");
        *count = (request->count - at - 1) / 2;
        break;
    case MORE_STORE:
        /* A value that looks like the option yields a key too many, which does no harm. */
        at = find_after(request, walk->position > 2 ? walk->position - 1 : 1, "store", "storedist");
        *count = 1;
        break;
    case MORE_MIGRATE:
        at = find_after(request, 5, "keys", "keys");
        *count = request->count - at - 1;
        break;
    }
    return at;
}

/* Zero if its keyword is absent. */
static int64_t find_start(const struct key_spec *spec, const struct resp_request *request)
{
    if (!spec->keyword[0])
        return spec->begin;
    int64_t count = (int64_t)request->count;
    int64_t direction = spec->begin < 0 ? -1 : 1;
    for (int64_t at = spec->begin + (spec->begin < 0 ? count : 0); at > 0 && at < count;
         at += direction)
        if (slice_is(request->arguments[at], spec->keyword))
            return at + 1;
    return 0;
}

/* Puts the walk on the spec's first key, if it finds any. */
static bool enter_spec(struct key_walk *walk, const struct key_spec *spec)
{
    const struct resp_request *request = walk->request;
    int64_t count = (int64_t)request->count;
    int64_t first = find_start(spec, request);
    int64_t last = spec->last + (spec->last < 0 ? count : first);
    if (first == 0)
        return false;
    if (spec->counted) {
        int64_t at = first + spec->count_at;
        int64_t announced;
        if (at >= count || !slice_to_integer(request->arguments[at], &announced) || announced < 1 ||
            announced > count)
            return false;
        first += spec->first;
        last = first + (announced - 1) * spec->step;
        /* The server will refuse it, and options must not be taken for keys of other slots. */
        if (last >= count)
            return false;
    } else if (spec->last < 0 && spec->limit > 1) {
        last = first + (count - first) / spec->limit + spec->last;
    }
    if (first >= count || last < first)
        return false;
    walk->position = (size_t)first;
    walk->last = (size_t)last;
    walk->step = (size_t)spec->step;
    return true;
}

static size_t enter_next_spec(struct key_walk *walk)
{
    while (walk->specs_done < walk->command->spec_count)
        if (enter_spec(walk, &walk->command->specs[walk->specs_done++]))
            return walk->position;
    return 0;
}

size_t command_next_key(struct key_walk *walk)
{
    const struct command_keys *keys = &walk->command->keys;
    size_t count = walk->request->count;
    if (walk->position == 0 && keys->first > 0) {
        size_t from_end = keys->last < 0 ? (size_t)-keys->last : 0;
        walk->last = from_end ? (count > from_end ? count - from_end : 0) : (size_t)keys->last;
        walk->step = (size_t)keys->step;
        walk->position = (size_t)keys->first;
        /* MIGRATE with KEYS has an empty string in place of its one key. */
        bool absent = keys->more == MORE_MIGRATE && find_after(walk->request, 5, "keys", "keys") &&
                      walk->request->arguments[3].length == 0;
        if (walk->position <= walk->last && walk->position < count && !absent)
            return walk->position;
    } else if (walk->position > 0 && walk->position + walk->step <= walk->last &&
               walk->position + walk->step < count) {
        return walk->position += walk->step;
    }
    if (keys->more == MORE_SPECS)
        return enter_next_spec(walk);
    if (keys->more == MORE_NONE || (walk->beyond_fixed && keys->more != MORE_STORE))
        return 0;

    size_t more = 0;
    size_t before = find_more_keys(walk, &more);
    if (before == 0 || more == 0 || before + 1 >= count)
        return 0;
    walk->beyond_fixed = true;
    walk->last = before + more;
    walk->step = 1;
    return walk->position = before + 1;
}

size_t command_first_key(const struct command *command, const struct resp_request *request)
{
    if (command->keys.first == 1)
        return request->count > 1 ? 1 : 0;
    return command_next_key(&(struct key_walk){.command = command, .request = request});
}
