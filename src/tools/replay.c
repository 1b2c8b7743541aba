/*
 * hearth-replay: runs a trace of key names through the real tier, as the proxy would, and prints
 * the hit ratio for each policy and size.
 */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>

#include "exact_lru.h"
#include "hearth/base/buffer.h"
#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/tier/tier.h"

enum {
    EXIT_USAGE = 2,
    MAX_CHOICES = 32,
    MAX_SAMPLES = 64,
    MAX_VALUE = 64 << 20,
    EXACT_LRU = -1
};

static const char usage[] =
    "Usage: hearth-replay [OPTION]... TRACE\n"
    "Replay a trace, one key a line (- is standard input), through Hearth's tier.\n"
    "A LIST is separated by commas. Give --keys, --maxmemory or both.\n\n"
    "  --keys LIST        tier sizes as numbers of keys\n"
    "  --maxmemory LIST   tier sizes in bytes, such as 64mb\n"
    "  --policy LIST      values of maxmemory-policy, or exact-lru\n"
    "                     (default adaptive,allkeys-lru,allkeys-lfu)\n"
    "  --samples LIST     values of maxmemory-samples (default 5)\n"
    "  --value-size SIZE  bytes in each value (default 100)\n"
    "  --rate NUMBER      requests a second (default 1000)\n"
    "  --ttl SECONDS      the TTL of every key (default none)\n"
    "  --help             show this text\n";

static const struct {
    const char *name;
    int policy;
} policies[] = {{"exact-lru", EXACT_LRU},
#define POLICY_ROW(constant, name) {name, constant},
                EVICTION_POLICIES(POLICY_ROW)
#undef POLICY_ROW
};

struct choices {
    size_t values[MAX_CHOICES];
    size_t count;
};

struct options {
    struct choices keys, maxmemory, policies, samples;
    size_t value_size, rate, ttl;
    const char *path;
};

struct outcome {
    size_t requests, hits, fills, keys;
};

static uint64_t replay_time;

static uint64_t replay_clock(void)
{
    return replay_time;
}

static _Noreturn void refuse(const char *option, struct slice value, const char *expected)
{
    fprintf(stderr, "hearth-replay: --%s: '%.*s' is not %s\n", option, SLICE_PRINT(value),
            expected);
    exit(EXIT_USAGE);
}

static size_t parse_number(const char *option, struct slice text)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < 1 || number > (int64_t)SECOND)
        refuse(option, text, "a number from 1 to 1000000000");
    return (size_t)number;
}

static size_t parse_samples(const char *option, struct slice text)
{
    int64_t number;
    if (!slice_to_integer(text, &number) || number < 1 || number > MAX_SAMPLES)
        refuse(option, text, "a number from 1 to 64");
    return (size_t)number;
}

static size_t parse_size(const char *option, struct slice text)
{
    static const struct {
        const char *name;
        int64_t bytes;
    } units[] = {{"", 1},        {"b", 1},        {"k", 1000},       {"kb", 1 << 10},
                 {"m", 1000000}, {"mb", 1 << 20}, {"g", 1000000000}, {"gb", 1 << 30}};
    /* The text is a list item, so a comma or a NUL follows it. */
    struct slice digits = {text.data, strspn(text.data, "0123456789")};
    int64_t number;
    if (slice_to_integer(digits, &number) && number > 0)
        for (size_t i = 0; i < COUNT_OF(units); i++)
            if (slice_is(slice_after(text, digits.length), units[i].name) &&
                number <= INT64_MAX / units[i].bytes)
                return (size_t)(number * units[i].bytes);
    refuse(option, text, "a size such as 4096, 500kb or 64mb");
}

static size_t parse_policy(const char *option, struct slice text)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++)
        if (slice_is(text, policies[i].name))
            return i;
    refuse(option, text, "exact-lru or a value of maxmemory-policy");
}

static struct choices parse_list(const char *option, const char *text,
                                 size_t (*parse)(const char *option, struct slice text))
{
    struct choices choices = {0};
    struct slice rest = slice_of(text);
    do {
        if (choices.count == MAX_CHOICES)
            refuse(option, slice_of(text), "a list of at most 32 values");
        choices.values[choices.count++] = parse(option, slice_split(&rest, ','));
    } while (rest.length);
    return choices;
}

static void apply_option(struct options *options, int letter, const char *name, const char *value)
{
    switch (letter) {
    case 'k':
        options->keys = parse_list(name, value, parse_number);
        break;
    case 'm':
        options->maxmemory = parse_list(name, value, parse_size);
        break;
    case 'p':
        options->policies = parse_list(name, value, parse_policy);
        break;
    case 's':
        options->samples = parse_list(name, value, parse_samples);
        break;
    case 'v':
        options->value_size = parse_size(name, slice_of(value));
        if (options->value_size > MAX_VALUE)
            refuse(name, slice_of(value), "a size of at most 64mb");
        break;
    case 'r':
        options->rate = parse_number(name, slice_of(value));
        break;
    case 't':
        options->ttl = parse_number(name, slice_of(value));
        break;
    default:
        fputs(usage, letter == 'h' ? stdout : stderr);
        exit(letter == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
    }
}

static struct options parse_options(int count, char **arguments)
{
    static const struct option known[] = {
        {"keys", required_argument, NULL, 'k'},
        {"maxmemory", required_argument, NULL, 'm'},
        {"policy", required_argument, NULL, 'p'},
        {"samples", required_argument, NULL, 's'},
        {"value-size", required_argument, NULL, 'v'},
        {"rate", required_argument, NULL, 'r'},
        {"ttl", required_argument, NULL, 't'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {
        .policies = parse_list("policy", "adaptive,allkeys-lru,allkeys-lfu", parse_policy),
        .samples = {{5}, 1},
        .value_size = 100,
        .rate = 1000,
    };
    for (int index = 0, letter; (letter = getopt_long(count, arguments, "", known, &index)) != -1;)
        apply_option(&options, letter, known[index].name, optarg);
    if (optind != count - 1 || options.keys.count + options.maxmemory.count == 0) {
        fprintf(stderr, "hearth-replay: give one trace, and --keys or --maxmemory\n%s", usage);
        exit(EXIT_USAGE);
    }
    for (size_t i = 0; i < options.policies.count; i++)
        if (policies[options.policies.values[i]].policy == EXACT_LRU && options.maxmemory.count)
            refuse("policy", SLICE("exact-lru"), "available with --maxmemory; use --keys");
    options.path = arguments[optind];
    return options;
}

/* Returns what is wrong, or NULL. */
static const char *read_trace(const char *path, struct buffer *trace)
{
    enum {
        CHUNK = 1 << 16
    };
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!file)
        return strerror(errno);
    for (size_t count; (count = fread(buffer_reserve(trace, CHUNK), 1, CHUNK, file)) > 0;)
        trace->end += count;
    const char *problem = ferror(file) ? strerror(errno) : NULL;
    if (file != stdin)
        fclose(file);
    if (!problem && memchr(trace->data, 0, trace->end))
        problem = "not text; decompress it, or save it as UTF-8";
    if (slice_starts_with(buffer_slice(trace), SLICE("\xef\xbb\xbf")))
        buffer_consume(trace, 3);
    return problem;
}

/* Skips blank lines. False at the end of the trace. */
static bool next_key(struct slice *rest, struct slice *key)
{
    while (rest->length) {
        *key = slice_split(rest, '\n');
        if (key->length && key->data[key->length - 1] == '\r')
            key->length--;
        if (key->length)
            return true;
    }
    return false;
}

static struct outcome replay(struct slice trace, const struct tier_settings *settings,
                             const struct options *options)
{
    struct buffer reply = {0};
    buffer_printf(&reply, "$%zu\r\n%*s\r\n", options->value_size, (int)options->value_size, "");
    replay_time = 0;
    struct tier *tier = tier_create(settings, replay_clock, 1);
    struct tier_query query = {.scope = tier_open_scope(tier)};
    struct outcome outcome = {0};
    for (; next_key(&trace, &query.key); outcome.requests++) {
        uint64_t now = replay_time += SECOND / options->rate;
        struct tier_hit hit;
        query.hash = hash_bytes(query.key);
        if (tier_lookup(tier, &query, now, &hit) == TIER_HIT) {
            outcome.hits++;
        } else if (tier_wants(tier, &query, now)) {
            outcome.fills++;
            uint64_t deadline = options->ttl ? now + options->ttl * SECOND : NEVER;
            tier_store(tier, &query, buffer_slice(&reply), deadline, now);
        }
        tier_work(tier);
    }
    outcome.keys = tier_statistics(tier).keys;
    tier_destroy(tier);
    buffer_free(&reply);
    return outcome;
}

static struct outcome replay_exact_lru(struct slice trace, size_t keys)
{
    struct exact_lru *lru = exact_lru_create(keys < trace.length ? keys : trace.length);
    struct outcome outcome = {0};
    for (struct slice key; next_key(&trace, &key); outcome.requests++)
        outcome.hits += exact_lru_access(lru, hash_bytes(key));
    outcome.fills = outcome.requests - outcome.hits;
    outcome.keys = outcome.fills < keys ? outcome.fills : keys;
    exact_lru_destroy(lru);
    return outcome;
}

static void print_row(const char *size, const char *policy, const char *samples,
                      struct outcome outcome)
{
    double percent = 100.0 / (double)outcome.requests;
    printf("%-16s %-16s %7s %10zu %7.2f %7.2f\n", size, policy, samples, outcome.keys,
           (double)outcome.hits * percent, (double)outcome.fills * percent);
    fflush(stdout);
}

static void replay_size(struct slice trace, const struct options *options, size_t keys,
                        size_t maxmemory)
{
    char size[32];
    snprintf(size, sizeof size, "%zu%s", keys + maxmemory, keys ? "" : "b");
    struct tier_settings settings = {
        .maxmemory = maxmemory, .max_keys = keys, .lfu_log_factor = 10, .lfu_decay_minutes = 1};
    for (size_t i = 0; i < options->policies.count; i++) {
        size_t row = options->policies.values[i];
        if (policies[row].policy == EXACT_LRU) {
            print_row(size, policies[row].name, "-", replay_exact_lru(trace, keys));
            continue;
        }
        settings.policy = (enum eviction_policy)policies[row].policy;
        for (size_t j = 0; j < options->samples.count; j++) {
            settings.samples = (unsigned)options->samples.values[j];
            char samples[16];
            snprintf(samples, sizeof samples, "%u", settings.samples);
            print_row(size, policies[row].name, samples, replay(trace, &settings, options));
        }
    }
}

int main(int count, char **arguments)
{
    struct options options = parse_options(count, arguments);
    struct buffer text = {0};
    const char *problem = read_trace(options.path, &text);
    struct slice trace = buffer_slice(&text);
    struct slice rest = trace;
    struct slice key;
    if (problem || !next_key(&rest, &key)) {
        fprintf(stderr, "hearth-replay: %s: %s\n", options.path, problem ? problem : "no keys");
        buffer_free(&text);
        return EXIT_FAILURE;
    }

    hash_seed(1);
    printf("%-16s %-16s %7s %10s %7s %7s\n", "size", "policy", "samples", "held", "hit%", "fill%");
    for (size_t i = 0; i < options.keys.count; i++)
        replay_size(trace, &options, options.keys.values[i], 0);
    for (size_t i = 0; i < options.maxmemory.count; i++)
        replay_size(trace, &options, 0, options.maxmemory.values[i]);
    buffer_free(&text);
    return ferror(stdout) ? EXIT_FAILURE : EXIT_SUCCESS;
}
