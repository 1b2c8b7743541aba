/*
 * hearth-replay: runs a recording of MONITOR, or a list of keys, through the real tier, and prints
 * the hit ratio for each policy and size.
 */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/config/config.h"
#include "simulation.h"

enum {
    EXIT_USAGE = 2,
    MAX_CHOICES = 32,
    MAX_SAMPLES = 64,
    MAX_VALUE = 64 << 20,
    USUAL_VALUE = 100,
    EXACT_LRU = -1
};

static const char usage[] =
    "Usage: hearth-replay [OPTION]... TRACE\n"
    "Replay a trace through Hearth's tier: the output of redis-cli MONITOR, or one key a line.\n"
    "A TRACE of - is standard input.\n"
    "A LIST is separated by commas. Give --keys, --maxmemory or both.\n\n"
    "  --keys LIST        tier sizes as numbers of keys\n"
    "  --maxmemory LIST   tier sizes in bytes, such as 64mb\n"
    "  --policy LIST      values of maxmemory-policy, or exact-lru\n"
    "                     (default adaptive,allkeys-lru,allkeys-lfu)\n"
    "  --samples LIST     values of maxmemory-samples (default 5)\n"
    "  --max-age SECONDS  cache-max-age; 0 is none (default 60, or none for a list of keys)\n"
    "  --value-size SIZE  bytes in each value that the trace does not show\n"
    "                     (default the mean of those that it shows, or 100)\n"
    "  --ttl SECONDS      the TTL of each key whose TTL it does not show (default none)\n"
    "  --rate NUMBER      requests a second, for a list of keys (default 1000)\n"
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
    size_t value_size, rate, ttl, max_age;
    bool has_max_age;
    const char *path;
};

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
    case 'a':
        options->has_max_age = true;
        options->max_age = strcmp(value, "0") == 0 ? 0 : parse_number(name, slice_of(value));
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
        {"max-age", required_argument, NULL, 'a'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    struct options options = {
        .policies = parse_list("policy", "adaptive,allkeys-lru,allkeys-lfu", parse_policy),
        .samples = {{5}, 1},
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

static bool read_file(const char *path, struct buffer *content, struct error *error)
{
    enum {
        CHUNK = 1 << 16
    };
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    if (!file)
        return error_set(error, "%s", strerror(errno));
    for (size_t count; (count = fread(buffer_reserve(content, CHUNK), 1, CHUNK, file)) > 0;)
        content->end += count;
    bool is_read = !ferror(file) || error_set(error, "%s", strerror(errno));
    if (file != stdin)
        fclose(file);
    return is_read;
}

static bool fits_options(const struct trace *trace, const struct options *options,
                         struct error *error)
{
    for (size_t i = 0; trace->is_recording && i < options->policies.count; i++)
        if (policies[options->policies.values[i]].policy == EXACT_LRU)
            return error_set(error, "exact-lru knows no writes, and needs a list of keys");
    return true;
}

/* On standard error, so that the output is one table. */
static void print_summary(const struct trace_summary *summary)
{
    fprintf(stderr, "%zu requests in %.1f s: %zu cacheable reads and %zu writes\n",
            summary->requests, (double)summary->duration / SECOND, summary->reads, summary->writes);
    if (summary->unknown)
        fprintf(stderr,
                "%zu unknown commands, such as %s, are taken to write their first argument\n",
                summary->unknown, summary->first_unknown);
}

static void print_row(const struct trace *trace, const char *size, const char *policy,
                      const char *samples, struct simulation_result result)
{
    double percent = 100.0 / (double)trace->summary.reads;
    printf("%-16s %-16s %7s %10zu %7.2f %7.2f", size, policy, samples, result.keys,
           (double)result.hits * percent, (double)result.fills * percent);
    if (trace->is_recording)
        printf(" %7.2f", 100.0 * (double)result.hits / (double)trace->summary.requests);
    putchar('\n');
    fflush(stdout);
}

/* What no option gives is as in a Hearth with no configuration. */
static struct simulation_settings choose_settings(const struct trace *trace,
                                                  const struct options *options)
{
    const struct config *config = trace->config;
    uint64_t usual_age = trace->is_recording ? config->cache_max_age : 0;
    size_t usual_value = trace->summary.mean_length ? trace->summary.mean_length : USUAL_VALUE;
    return (struct simulation_settings){
        .tier = {.max_age = options->has_max_age ? options->max_age * SECOND : usual_age,
                 .expire_method = config->active_expire_method,
                 .expire_effort = config->active_expire_effort,
                 .lfu_log_factor = config->lfu_log_factor,
                 .lfu_decay_minutes = config->lfu_decay_time},
        .value_size = options->value_size ? options->value_size : usual_value,
        .ttl = options->ttl * SECOND};
}

static void replay_size(const struct trace *trace, const struct options *options, size_t keys,
                        size_t maxmemory)
{
    char size[32];
    snprintf(size, sizeof size, "%zu%s", keys + maxmemory, keys ? "" : "b");
    struct simulation_settings settings = choose_settings(trace, options);
    settings.tier.maxmemory = maxmemory;
    settings.tier.max_keys = keys;
    for (size_t i = 0; i < options->policies.count; i++) {
        size_t row = options->policies.values[i];
        if (policies[row].policy == EXACT_LRU) {
            print_row(trace, size, policies[row].name, "-", simulation_run_exact_lru(trace, keys));
            continue;
        }
        settings.tier.policy = (enum eviction_policy)policies[row].policy;
        for (size_t j = 0; j < options->samples.count; j++) {
            settings.tier.samples = (unsigned)options->samples.values[j];
            char samples[16];
            snprintf(samples, sizeof samples, "%u", settings.tier.samples);
            print_row(trace, size, policies[row].name, samples, simulation_run(trace, &settings));
        }
    }
}

static void replay(const struct trace *trace, const struct options *options)
{
    if (trace->is_recording)
        print_summary(&trace->summary);
    printf("%-16s %-16s %7s %10s %7s %7s%s\n", "size", "policy", "samples", "held", "hit%", "fill%",
           trace->is_recording ? "  saved%" : "");
    for (size_t i = 0; i < options->keys.count; i++)
        replay_size(trace, options, options->keys.values[i], 0);
    for (size_t i = 0; i < options->maxmemory.count; i++)
        replay_size(trace, options, 0, options->maxmemory.values[i]);
}

int main(int count, char **arguments)
{
    struct options options = parse_options(count, arguments);
    struct error error;
    struct buffer content = {0};
    hash_seed(1);
    struct config *config = config_load(NULL, NULL, 0, &error);
    struct trace trace = {.config = config, .interval = SECOND / options.rate};
    bool is_sound = config && read_file(options.path, &content, &error) &&
                    trace_open(&trace, buffer_slice(&content), &error) &&
                    fits_options(&trace, &options, &error);
    if (is_sound)
        replay(&trace, &options);
    else
        fprintf(stderr, "hearth-replay: %s: %s\n", options.path, error.text);
    trace_close(&trace);
    buffer_free(&content);
    config_free(config);
    return is_sound && !ferror(stdout) ? EXIT_SUCCESS : EXIT_FAILURE;
}
