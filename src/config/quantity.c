/* The types that are whole numbers, with or without a unit. */
#define _GNU_SOURCE /* for sched_getaffinity */

#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <sched.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/config/value.h"

struct unit {
    const char *name;
    uint64_t worth;
};

struct measure {
    const char *expected;
    uint64_t bare_worth; /* of a number with no unit; with 0, only zero may go without */
    uint64_t limit;      /* leaves room to add such amounts without overflow */
    const struct unit *units;
};

#define GIBIBYTE ((uint64_t)1024 * MEBIBYTE)
#define DAY (86400 * SECOND)

static const struct unit no_units[] = {{0}};
static const struct unit size_units[] = {{"b", 1},
                                         {"k", 1000},
                                         {"kb", KIBIBYTE},
                                         {"kib", KIBIBYTE},
                                         {"m", 1000000},
                                         {"mb", MEBIBYTE},
                                         {"mib", MEBIBYTE},
                                         {"g", 1000000000},
                                         {"gb", GIBIBYTE},
                                         {"gib", GIBIBYTE},
                                         {0}};
static const struct unit time_units[] = {{"ms", MILLISECOND},
                                         {"s", SECOND},
                                         {"m", 60 * SECOND},
                                         {"min", 60 * SECOND},
                                         {"h", 3600 * SECOND},
                                         {"d", DAY},
                                         {0}};

static const struct measure counts = {"a whole number", 1, INT_MAX, no_units};
static const struct measure sizes = {"a whole number of bytes, kb, mb or gb, such as 256mb", 1,
                                     SIZE_MAX / 2, size_units};
static const struct measure durations = {"a whole number and a unit (ms, s, m, h or d), such as 5s",
                                         0, 36500 * DAY, time_units};
static const struct measure seconds = {"a whole number of seconds, or one with a unit (ms, s, m, "
                                       "h or d)",
                                       SECOND, 36500 * DAY, time_units};

static struct slice take_while(struct slice *rest, int (*belongs)(int))
{
    struct slice run = {rest->data, 0};
    while (run.length < rest->length && belongs((unsigned char)rest->data[run.length]))
        run.length++;
    *rest = slice_after(*rest, run.length);
    return run;
}

/* A word that is no unit is left in `rest`: it may be the next part of the value. */
static uint64_t take_unit(struct slice *rest, const struct measure *measure)
{
    struct slice after = *rest;
    take_while(&after, isspace);
    struct slice word = take_while(&after, isalpha);
    for (const struct unit *unit = measure->units; unit->name; unit++) {
        if (slice_is(word, unit->name)) {
            *rest = after;
            return unit->worth;
        }
    }
    return measure->bare_worth;
}

/* Also takes the spaces round the amount. */
static bool take_amount(struct slice *rest, const struct measure *measure, uint64_t *amount,
                        struct error *error)
{
    take_while(rest, isspace);
    struct slice digits = take_while(rest, isdigit);
    uint64_t number = 0;
    bool overflow = false;
    for (size_t i = 0; i < digits.length && !overflow; i++)
        overflow = __builtin_mul_overflow(number, 10, &number) ||
                   __builtin_add_overflow(number, digits.data[i] - '0', &number);

    uint64_t worth = take_unit(rest, measure);
    bool ends = take_while(rest, isspace).length > 0 || rest->length == 0;
    if (digits.length == 0 || !ends || (number && !worth))
        return error_set(error, "expected %s", measure->expected);
    if (overflow || __builtin_mul_overflow(number, worth, amount) || *amount > measure->limit)
        return error_set(error, "the number is too large");
    return true;
}

static uint64_t bound(const char *written, const struct measure *measure, uint64_t otherwise)
{
    struct error error;
    struct slice text = slice_of(written ? written : "");
    uint64_t amount = 0;
    return take_amount(&text, measure, &amount, &error) ? amount : otherwise;
}

static bool parse_amount(const struct directive *directive, const struct measure *measure,
                         struct slice text, uint64_t *amount, struct error *error)
{
    if (!take_amount(&text, measure, amount, error))
        return false;
    if (text.length)
        return error_set(error, "expected %s, and nothing after it", measure->expected);
    if (*amount >= bound(directive->minimum, measure, 0) &&
        *amount <= bound(directive->maximum, measure, measure->limit))
        return true;
    if (!directive->maximum)
        return error_set(error, "must be at least %s", directive->minimum);
    return error_set(error, "must be from %s to %s", directive->minimum, directive->maximum);
}

static bool parse_count(struct config *config, const struct directive *directive, struct slice text,
                        struct error *error)
{
    uint64_t amount = 0;
    bool parsed = parse_amount(directive, &counts, text, &amount, error);
    *(unsigned *)value_field(config, directive) = (unsigned)amount;
    return parsed;
}

static void format_count(const struct config *config, const struct directive *directive,
                         struct buffer *text)
{
    buffer_printf(text, "%u", *(const unsigned *)value_view(config, directive));
}

const struct value_type type_count = {
    .placeholder = "NUMBER", .parse = parse_count, .format = format_count};

static bool parse_workers(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    if (!slice_is(text, "auto"))
        return parse_count(config, directive, text, error) ||
               error_set(error, "%s, or auto", error->text);

    cpu_set_t usable;
    uint64_t most = bound(directive->maximum, &counts, 1);
    uint64_t processors = most; /* the call fails if there are too many for the set */
    if (sched_getaffinity(0, sizeof usable, &usable) == 0)
        processors = (uint64_t)CPU_COUNT(&usable);
    config->workers = (unsigned)(processors < most ? processors : most);
    return true;
}

const struct value_type type_workers = {
    .placeholder = "NUMBER|auto", .parse = parse_workers, .format = format_count};

static bool parse_size(struct config *config, const struct directive *directive, struct slice text,
                       struct error *error)
{
    uint64_t amount = 0;
    bool parsed = parse_amount(directive, &sizes, text, &amount, error);
    *(size_t *)value_field(config, directive) = (size_t)amount;
    return parsed;
}

static void format_size(const struct config *config, const struct directive *directive,
                        struct buffer *text)
{
    buffer_printf(text, "%zu", *(const size_t *)value_view(config, directive));
}

const struct value_type type_size = {
    .placeholder = "SIZE", .parse = parse_size, .format = format_size};

static bool parse_percent(struct slice text, uint64_t most, uint64_t *percent)
{
    struct error error;
    return text.length > 0 && text.data[--text.length] == '%' &&
           take_amount(&text, &counts, percent, &error) && text.length == 0 && *percent <= most;
}

static bool parse_share(struct config *config, const struct directive *directive, struct slice text,
                        struct error *error)
{
    uint64_t amount = 0;
    bool is_percent = parse_percent(text, 100, &amount);
    if (!is_percent && !parse_amount(directive, &sizes, text, &amount, error))
        return error_set(
            error, "expected a whole share up to 100%%, such as 2%%, or a size, such as 64mb");
    *(struct config_share *)value_field(config, directive) =
        (struct config_share){is_percent, (size_t)amount};
    return true;
}

static void format_share(const struct config *config, const struct directive *directive,
                         struct buffer *text)
{
    const struct config_share *share = value_view(config, directive);
    buffer_printf(text, "%zu%s", share->amount, share->is_percent ? "%" : "");
}

const struct value_type type_share = {
    .placeholder = "PERCENT%|SIZE", .parse = parse_share, .format = format_share};

static bool parse_percent_limit(struct config *config, const struct directive *directive,
                                struct slice text, struct error *error)
{
    uint64_t percent = CONFIG_NO_LIMIT;
    if (!slice_is(text, "off") && !parse_percent(text, 1000, &percent))
        return error_set(error, "expected a whole share up to 1000%%, such as 10%%, or off");
    *(unsigned *)value_field(config, directive) = (unsigned)percent;
    return true;
}

static void format_percent_limit(const struct config *config, const struct directive *directive,
                                 struct buffer *text)
{
    unsigned percent = *(const unsigned *)value_view(config, directive);
    if (percent == CONFIG_NO_LIMIT)
        buffer_append(text, SLICE("off"));
    else
        buffer_printf(text, "%u%%", percent);
}

const struct value_type type_percent_limit = {
    .placeholder = "PERCENT%|off", .parse = parse_percent_limit, .format = format_percent_limit};

static void append_time(struct buffer *text, uint64_t time, const char *name_of_second)
{
    if (time % SECOND == 0)
        buffer_printf(text, "%" PRIu64 "%s", time / SECOND, name_of_second);
    else
        buffer_printf(text, "%" PRIu64 "ms", time / MILLISECOND);
}

static bool parse_duration(struct config *config, const struct directive *directive,
                           struct slice text, struct error *error)
{
    return parse_amount(directive, &durations, text, value_field(config, directive), error);
}

static void format_duration(const struct config *config, const struct directive *directive,
                            struct buffer *text)
{
    append_time(text, *(const uint64_t *)value_view(config, directive), "s");
}

const struct value_type type_duration = {
    .placeholder = "DURATION", .parse = parse_duration, .format = format_duration};

static bool parse_seconds(struct config *config, const struct directive *directive,
                          struct slice text, struct error *error)
{
    return parse_amount(directive, &seconds, text, value_field(config, directive), error);
}

static void format_seconds(const struct config *config, const struct directive *directive,
                           struct buffer *text)
{
    append_time(text, *(const uint64_t *)value_view(config, directive), "");
}

/* For the durations that Redis also has, and counts in seconds. */
const struct value_type type_seconds = {
    .placeholder = "SECONDS", .parse = parse_seconds, .format = format_seconds};

static bool take_output_limit(struct slice *rest, struct config_output_limits *limits,
                              struct error *error)
{
    take_while(rest, isspace);
    struct slice class = take_while(rest, isgraph);
    bool normal = slice_is(class, "normal");
    if (!normal && !slice_is(class, "pubsub"))
        return error_set(error, "expected the class normal or pubsub");

    uint64_t hard = 0;
    uint64_t soft = 0;
    uint64_t time = 0;
    if (!take_amount(rest, &sizes, &hard, error) || !take_amount(rest, &sizes, &soft, error) ||
        !take_amount(rest, &seconds, &time, error))
        return error_set(error, "in CLASS HARD SOFT SECONDS, %s", error->text);
    *(normal ? &limits->normal : &limits->pubsub) =
        (struct config_output_limit){(size_t)hard, (size_t)soft, time};
    return true;
}

static bool parse_output_limits(struct config *config, const struct directive *directive,
                                struct slice text, struct error *error)
{
    do {
        if (!take_output_limit(&text, value_field(config, directive), error))
            return false;
    } while (text.length);
    return true;
}

static void format_output_limits(const struct config *config, const struct directive *directive,
                                 struct buffer *text)
{
    const struct config_output_limits *limits = value_view(config, directive);
    buffer_printf(text, "normal %zu %zu ", limits->normal.hard, limits->normal.soft);
    append_time(text, limits->normal.soft_time, "");
    buffer_printf(text, " pubsub %zu %zu ", limits->pubsub.hard, limits->pubsub.soft);
    append_time(text, limits->pubsub.soft_time, "");
}

const struct value_type type_output_limits = {.placeholder = "CLASS HARD SOFT SECONDS",
                                              .parse = parse_output_limits,
                                              .format = format_output_limits};
