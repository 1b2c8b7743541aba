/* Finds a directive by name, or works out what was meant. */
#include "hearth/config/directive.h"

#include <ctype.h>
#include <strings.h>

#include "hearth/base/memory.h"

enum {
    MAX_NAME = 48
};

/* What people bring from redis.conf, or guess, and what does that job here. */
static const struct {
    const char *theirs;
    const char *ours;
} counterparts[] = {
    {"bind", "listen"},
    {"port", "listen"},
    {"unixsocket", "listen"},
    {"tls-port", "tls-listen"},
    {"replicaof", "upstream"},
    {"masteruser", "upstream-user"},
    {"masterauth", "upstream-password"},
    {"password", "upstream-password"},
    {"io-threads", "workers"},
    {"threads", "workers"},
    {"notify-keyspace-events", "upstream-notifications"},
};

static bool is_named(struct slice text, const char *name)
{
    return text.length == strlen(name) && slice_is(text, name);
}

static const struct directive *find_exactly(struct slice name)
{
    for (size_t i = 0; i < directive_count; i++)
        if (is_named(name, directives[i].name))
            return &directives[i];
    return NULL;
}

static size_t smaller(size_t left, size_t right)
{
    return left < right ? left : right;
}

/* Levenshtein's distance, keeping one row of the matrix. `typed` has at most MAX_NAME bytes. */
static size_t edit_distance(struct slice typed, const char *name)
{
    size_t row[MAX_NAME + 1];
    for (size_t i = 0; i <= MAX_NAME; i++)
        row[i] = i;
    for (; *name; name++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= typed.length; i++) {
            size_t replacing = diagonal + (tolower((unsigned char)typed.data[i - 1]) != *name);
            diagonal = row[i];
            row[i] = smaller(replacing, 1 + smaller(row[i], row[i - 1]));
        }
    }
    return row[typed.length];
}

const struct directive *directive_nearest(struct slice typed)
{
    if (find_exactly(typed))
        return find_exactly(typed);
    for (size_t i = 0; i < COUNT_OF(counterparts); i++)
        if (is_named(typed, counterparts[i].theirs))
            return find_exactly(slice_of(counterparts[i].ours));

    const struct directive *nearest = NULL;
    size_t best = typed.length / 3 + 2;
    for (const struct directive *row = directives; row < directives + directive_count; row++) {
        size_t length = strlen(row->name);
        if (row->secret && typed.length > length && !strncasecmp(typed.data, row->name, length))
            return row; /* the space before the password is missing */
        size_t distance = typed.length <= MAX_NAME ? edit_distance(typed, row->name) : SIZE_MAX;
        if (distance < best) {
            best = distance;
            nearest = row;
        }
    }
    return nearest;
}

/* Anything else could be a password in the wrong place, so it is not repeated. */
static bool looks_like_a_name(struct slice typed, const struct directive *nearest)
{
    for (size_t i = 0; i < typed.length; i++) {
        unsigned char letter = (unsigned char)typed.data[i];
        if (!islower(letter) && letter != '-' && letter != '_' && !(nearest && isupper(letter)))
            return false;
    }
    if (nearest && nearest->twin)
        return typed.length + (nearest->secret ? 0 : strlen("-file")) <= strlen(nearest->name);
    return typed.length > 0 && typed.length <= MAX_NAME;
}

const struct directive *directive_find(struct slice name, struct error *error)
{
    const struct directive *directive = find_exactly(name);
    if (directive)
        return directive;

    if (is_named(name, "requirepass")) {
        error_set(error, "there is no requirepass: clients log in with the upstream's passwords, "
                         "and Hearth with upstream-password");
        return NULL;
    }
    const struct directive *nearest = directive_nearest(name);
    error_set(error, "unknown directive");
    if (looks_like_a_name(name, nearest))
        error_set(error, "%s '%.*s'", error->text, SLICE_PRINT(name));
    if (nearest)
        error_set(error, "%s; did you mean '%s'?", error->text, nearest->name);
    else
        error_set(error, "%s; hearth --help lists them all", error->text);
    return NULL;
}
