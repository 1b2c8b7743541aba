#include "origin.h"

#include "hearth/base/clock.h"
#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "records.h"

struct record {
    struct origin_key key;
    uint64_t serial; /* of the write that it is from */
};

/* Records from before `serial` no longer count, and all its other keys are like `others`. */
struct database {
    uint64_t serial;
    struct origin_key others;
};

struct origin {
    struct records keys;
    struct records databases;
    struct database all;
    uint64_t serial;
    size_t string_count;
    size_t string_bytes;
};

/* How a command gives a time to live. */
struct unit {
    uint64_t length;
    bool is_absolute;
};

struct write {
    struct origin *origin;
    const struct monitor_line *line;
    const struct slice *arguments;
    size_t count;
    struct unit unit;
};

static const struct origin_key absent = {.presence = ORIGIN_ABSENT, .deadline = NEVER};

struct origin *origin_create(void)
{
    struct origin *origin = memory_allocate(sizeof *origin);
    *origin = (struct origin){.keys.size = sizeof(struct record),
                              .databases.size = sizeof(struct database)};
    return origin;
}

void origin_destroy(struct origin *origin)
{
    records_free(&origin->keys);
    records_free(&origin->databases);
    free(origin);
}

static uint64_t hash_database(uint64_t database)
{
    return hash_bytes((struct slice){(const char *)&database, sizeof database});
}

static struct origin_key look_up(const struct origin *origin, uint64_t database, struct slice name,
                                 uint64_t now)
{
    uint64_t hash = hash_database(database);
    const struct database *own = records_find(&origin->databases, hash);
    const struct record *record = records_find(&origin->keys, hash ^ hash_bytes(name));
    if (!own || own->serial < origin->all.serial)
        own = &origin->all;
    if (!record || record->serial < own->serial)
        return own->others;
    /* Redis counts in milliseconds, and keeps a key through its last one. */
    uint64_t deadline = record->key.deadline;
    return deadline && deadline < now && now - deadline > MILLISECOND ? absent : record->key;
}

struct origin_key origin_look_up(const struct origin *origin, const struct monitor_line *line,
                                 struct slice key)
{
    return look_up(origin, line->database, key, line->time);
}

size_t origin_mean_length(const struct origin *origin)
{
    return origin->string_count ? origin->string_bytes / origin->string_count : 0;
}

static struct origin_key get(const struct write *write, size_t at)
{
    return origin_look_up(write->origin, write->line, write->arguments[at]);
}

static void put_in(const struct write *write, uint64_t database, size_t at, struct origin_key key)
{
    uint64_t hash = hash_database(database) ^ hash_bytes(write->arguments[at]);
    struct record *record = records_get(&write->origin->keys, hash);
    *record = (struct record){key, write->origin->serial};
}

static void put(const struct write *write, size_t at, struct origin_key key)
{
    put_in(write, write->line->database, at, key);
}

static void put_string(const struct write *write, size_t at, size_t value_at, uint64_t deadline)
{
    size_t length = write->arguments[value_at].length;
    write->origin->string_count++;
    write->origin->string_bytes += length;
    put(write, at, (struct origin_key){ORIGIN_PRESENT, true, length, deadline});
}

/* Its position from `from` on, or zero. */
static size_t find_option(const struct write *write, size_t from, const char *option)
{
    for (size_t at = from; at < write->count; at++)
        if (slice_is(write->arguments[at], option))
            return at;
    return 0;
}

/* Zero if it is no number. A time that has passed gives the earliest deadline there is. */
static uint64_t read_deadline(const struct write *write, size_t at, struct unit unit)
{
    int64_t amount;
    uint64_t start = unit.is_absolute ? 0 : write->line->time;
    if (at >= write->count || !slice_to_integer(write->arguments[at], &amount))
        return 0;
    if (amount <= 0)
        return 1;
    return (uint64_t)amount < (NEVER - start) / unit.length ? start + (uint64_t)amount * unit.length
                                                            : NEVER;
}

/* That of EX, PX, EXAT or PXAT from `from` on, or else `otherwise`. */
static uint64_t find_deadline(const struct write *write, size_t from, uint64_t otherwise)
{
    static const struct {
        const char *option;
        struct unit unit;
    } options[] = {{"ex", {SECOND, false}},
                   {"px", {MILLISECOND, false}},
                   {"exat", {SECOND, true}},
                   {"pxat", {MILLISECOND, true}}};
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        size_t at = find_option(write, from, options[i].option);
        if (at)
            return read_deadline(write, at + 1, options[i].unit);
    }
    return otherwise;
}

/* Where it is not known whether a condition held, it is taken to have. */
static void set(const struct write *write)
{
    struct origin_key old = get(write, 1);
    if ((old.presence == ORIGIN_PRESENT && find_option(write, 3, "nx")) ||
        (old.presence == ORIGIN_ABSENT && find_option(write, 3, "xx")))
        return;
    put_string(write, 1, 2,
               find_deadline(write, 3, find_option(write, 3, "keepttl") ? old.deadline : NEVER));
}

static void set_with_ttl(const struct write *write)
{
    put_string(write, 1, 3, read_deadline(write, 2, write->unit));
}

static void set_each(const struct write *write)
{
    for (size_t at = 1; at + 1 < write->count; at += 2)
        put_string(write, at, at + 1, NEVER);
}

static void set_each_if_new(const struct write *write)
{
    for (size_t at = 1; at < write->count; at += 2)
        if (get(write, at).presence == ORIGIN_PRESENT)
            return;
    set_each(write);
}

static void put_deadline(const struct write *write, uint64_t deadline)
{
    struct origin_key key = get(write, 1);
    key.deadline = deadline;
    if (key.presence != ORIGIN_ABSENT && deadline)
        put(write, 1, key);
}

static void expire(const struct write *write)
{
    uint64_t old = get(write, 1).deadline, deadline = read_deadline(write, 2, write->unit);
    bool is_refused = (find_option(write, 3, "nx") && old != NEVER) ||
                      (find_option(write, 3, "xx") && old == NEVER) ||
                      (find_option(write, 3, "gt") && deadline <= old) ||
                      (find_option(write, 3, "lt") && deadline >= old);
    if (!old || !is_refused)
        put_deadline(write, deadline);
}

static void persist(const struct write *write)
{
    put_deadline(write, NEVER);
}

static void get_and_expire(const struct write *write)
{
    put_deadline(write, find_deadline(write, 2, find_option(write, 2, "persist") ? NEVER : 0));
}

static void restore(const struct write *write)
{
    struct unit unit = {MILLISECOND, find_option(write, 4, "absttl") != 0};
    uint64_t deadline = slice_is(write->arguments[2], "0") ? NEVER : read_deadline(write, 2, unit);
    put(write, 1, (struct origin_key){.presence = ORIGIN_PRESENT, .deadline = deadline});
}

static void delete_each(const struct write *write)
{
    for (size_t at = 1; at < write->count; at++)
        put(write, at, absent);
}

/* The line's own, if there is no number at that position. */
static uint64_t read_database(const struct write *write, size_t at)
{
    int64_t database;
    return at < write->count && slice_to_integer(write->arguments[at], &database)
               ? (uint64_t)database
               : write->line->database;
}

static void transfer(const struct write *write, uint64_t database, size_t to, bool replaces,
                     bool keeps_source)
{
    struct origin_key key = get(write, 1);
    struct origin_key old =
        look_up(write->origin, database, write->arguments[to], write->line->time);
    if (key.presence == ORIGIN_ABSENT || (old.presence == ORIGIN_PRESENT && !replaces))
        return;
    if (!keeps_source)
        put(write, 1, absent);
    put_in(write, database, to, key);
}

static void rename_key(const struct write *write)
{
    transfer(write, write->line->database, 2, slice_is(write->arguments[0], "rename"), false);
}

static void move(const struct write *write)
{
    transfer(write, read_database(write, 2), 1, false, false);
}

static void copy(const struct write *write)
{
    size_t at = find_option(write, 3, "db");
    transfer(write, read_database(write, at ? at + 1 : write->count), 2,
             find_option(write, 3, "replace") != 0, true);
}

static void reset_database(const struct write *write, uint64_t number, struct origin_key others)
{
    struct database *database = records_get(&write->origin->databases, hash_database(number));
    *database = (struct database){write->origin->serial, others};
}

static void flush_database(const struct write *write)
{
    reset_database(write, write->line->database, absent);
}

static void flush_all(const struct write *write)
{
    write->origin->all = (struct database){write->origin->serial, absent};
}

static void swap_databases(const struct write *write)
{
    for (size_t at = 1; at <= 2; at++)
        reset_database(write, read_database(write, at), (struct origin_key){0});
}

/* The writes that do more to a key's life than change its value. */
static const struct {
    const char *name;
    void (*apply)(const struct write *write);
    struct unit unit;
} effects[] = {
    {"set", .apply = set},
    {"setex", set_with_ttl, {SECOND, false}},
    {"psetex", set_with_ttl, {MILLISECOND, false}},
    {"getset", .apply = set_each},
    {"mset", .apply = set_each},
    {"setnx", .apply = set_each_if_new},
    {"msetnx", .apply = set_each_if_new},
    {"expire", expire, {SECOND, false}},
    {"pexpire", expire, {MILLISECOND, false}},
    {"expireat", expire, {SECOND, true}},
    {"pexpireat", expire, {MILLISECOND, true}},
    {"persist", .apply = persist},
    {"getex", .apply = get_and_expire},
    {"restore", .apply = restore},
    {"del", .apply = delete_each},
    {"unlink", .apply = delete_each},
    {"getdel", .apply = delete_each},
    {"rename", .apply = rename_key},
    {"renamenx", .apply = rename_key},
    {"move", .apply = move},
    {"copy", .apply = copy},
    {"flushdb", .apply = flush_database},
    {"flushall", .apply = flush_all},
    {"swapdb", .apply = swap_databases},
};

/* It keeps its deadline. It may have been made or emptied, so whether it exists is left open. */
static void change_value(const struct write *write, size_t at)
{
    put(write, at, (struct origin_key){.deadline = get(write, at).deadline});
}

void origin_apply(struct origin *origin, const struct monitor_line *line,
                  const struct command *command)
{
    struct write write = {origin, line, line->request.arguments, line->request.count, {0}};
    struct key_walk walk = {.command = command, .request = &line->request};
    origin->serial++;
    for (size_t i = 0; i < COUNT_OF(effects); i++) {
        if (strcmp(effects[i].name, command->name) == 0) {
            write.unit = effects[i].unit;
            effects[i].apply(&write);
            return;
        }
    }
    /* What a script does has lines of its own. A command that stores its result makes a new key. */
    for (size_t at; !(command->flags & COMMAND_SCRIPT) && (at = command_next_key(&walk));) {
        if (command->flags & COMMAND_FIRST_KEY_ONLY) {
            put(&write, at, (struct origin_key){.deadline = NEVER});
            return;
        }
        change_value(&write, at);
    }
}
