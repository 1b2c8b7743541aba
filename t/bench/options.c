#include "options.h"

#include <err.h>
#include <stdio.h>
#include <string.h>

#include "hearth/base/memory.h"

struct option_row {
    const char *flag;
    size_t offset;
    double initial;
    double least;
    double most;
    const char *help;
};

static const struct option_row rows[] = {
#define OPTION_ROW(name, flag, ...) {flag, offsetof(struct options, name), __VA_ARGS__},
    OPTIONS(OPTION_ROW)
#undef OPTION_ROW
};

static double *field(struct options *options, const struct option_row *row)
{
    return (double *)(void *)((char *)options + row->offset);
}

static _Noreturn void exit_with_usage(void)
{
    fputs("usage: load --port PORT... [--prefix NAME,WEIGHT,WRITES]... [--redis-pid PID]...\n"
          "            [--read GET|MGET|HGET|HGETALL] [OPTION NUMBER]...\n"
          "Connections are dealt evenly to the ports, which are on 127.0.0.1. Each prefix has its\n"
          "own keys, a share of the requests by its weight, and its own share of SETs.\n",
          stderr);
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        fprintf(stderr, "  %-14s %-6g %s\n", row->flag, row->initial, row->help);
    exit(EXIT_FAILURE);
}

/* The number must be followed by `ending`. Moves `text` past both. */
static double take_number(const char **text, char ending, const char *what, double least,
                          double most)
{
    char *end;
    double value = strtod(*text, &end);
    if (end == *text || *end != ending || !(value >= least && value <= most))
        errx(EXIT_FAILURE, "%s takes a number from %g to %g", what, least, most);
    *text = end + 1;
    return value;
}

static void add_port(struct options *options, const char *text)
{
    if (options->port_count == MOST_PORTS)
        errx(EXIT_FAILURE, "at most %d ports", MOST_PORTS);
    options->ports[options->port_count++] = (uint16_t)take_number(&text, 0, "--port", 1, 65535);
}

static void add_prefix(struct options *options, const char *text)
{
    if (options->prefix_count == MOST_PREFIXES)
        errx(EXIT_FAILURE, "at most %d prefixes", MOST_PREFIXES);
    size_t length = strcspn(text, ",");
    if (length == 0 || length > LONGEST_PREFIX || text[length] != ',')
        errx(EXIT_FAILURE, "--prefix takes NAME,WEIGHT,WRITES, with a name of 1 to %d bytes",
             LONGEST_PREFIX);
    struct prefix *prefix = &options->prefixes[options->prefix_count++];
    memcpy(prefix->name, text, length);
    text += length + 1;
    prefix->weight = take_number(&text, ',', "a prefix's WEIGHT", 1e-6, 1e6);
    prefix->writes = take_number(&text, 0, "a prefix's WRITES", 0, 1);
}

static void add_redis(struct options *options, const char *text)
{
    if (options->redis_count == MOST_NODES)
        errx(EXIT_FAILURE, "at most %d of --redis-pid", MOST_NODES);
    options->redis_pids[options->redis_count++] =
        (pid_t)take_number(&text, 0, "--redis-pid", 0, 1e9);
}

static enum read_command find_read(const char *name)
{
    static const char *const names[] = {
        [READ_GET] = "GET", [READ_MGET] = "MGET", [READ_HGET] = "HGET", [READ_HGETALL] = "HGETALL"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(name, names[i]) == 0)
            return (enum read_command)i;
    errx(EXIT_FAILURE, "--read takes GET, MGET, HGET or HGETALL");
}

/* No batch may end, and no write may come, in the middle of an MGET. */
static void check_mget(const struct options *options)
{
    double total = options->each_key > 0 ? options->keys : options->requests;
    if ((uint64_t)options->pipeline % MGET_KEYS != 0 || (uint64_t)total % MGET_KEYS != 0)
        errx(EXIT_FAILURE, "MGET needs batches and totals that are multiples of %d", MGET_KEYS);
    for (size_t i = 0; i < options->prefix_count; i++)
        if (options->prefixes[i].writes > 0 && options->writes < 1)
            errx(EXIT_FAILURE, "MGET cannot be mixed with writes");
}

static void set(struct options *options, const char *flag, const char *text)
{
    if (strcmp(flag, "--port") == 0) {
        add_port(options, text);
        return;
    }
    if (strcmp(flag, "--prefix") == 0) {
        add_prefix(options, text);
        return;
    }
    if (strcmp(flag, "--redis-pid") == 0) {
        add_redis(options, text);
        return;
    }
    if (strcmp(flag, "--read") == 0) {
        options->read = find_read(text);
        return;
    }
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++) {
        if (strcmp(flag, row->flag) != 0)
            continue;
        *field(options, row) = take_number(&text, 0, flag, row->least, row->most);
        return;
    }
    warnx("unknown option %s", flag);
    exit_with_usage();
}

struct options options_parse(int count, char **arguments)
{
    struct options options = {0};
    for (const struct option_row *row = rows; row < rows + COUNT_OF(rows); row++)
        *field(&options, row) = row->initial;
    for (int i = 1; i < count; i += 2)
        set(&options, arguments[i], i + 1 < count ? arguments[i + 1] : "");
    if (options.port_count == 0)
        exit_with_usage();
    if (options.prefix_count == 0)
        options.prefixes[options.prefix_count++] = (struct prefix){"key", 1, options.writes};
    if (options.read == READ_MGET)
        check_mget(&options);
    if (options.visit > 0 ? options.rate > 0 : options.burst > 0)
        errx(EXIT_FAILURE, "--burst needs --visit, and --rate rules it out");
    return options;
}
