/* A line reads:  1700000000.123456 [0 127.0.0.1:50000] "SET" "key" "a \"quoted\" \xff value" */
#include "monitor.h"

#include <ctype.h>

#include "hearth/base/clock.h"
#include "hearth/base/words.h"
#include "hearth/resp/writer.h"

enum {
    SECOND_DIGITS = 10, /* with more, the nanoseconds would not fit */
    MICROSECOND_DIGITS = 6,
    DATABASE_DIGITS = 10
};

static bool take_text(struct slice *rest, struct slice text)
{
    bool is_there = slice_starts_with(*rest, text);
    *rest = slice_after(*rest, is_there ? text.length : 0);
    return is_there;
}

/* Returns how many digits it took. */
static size_t take_number(struct slice *rest, size_t most_digits, uint64_t *number)
{
    size_t count = 0;
    for (*number = 0; count < most_digits && count < rest->length; count++) {
        if (!isdigit((unsigned char)rest->data[count]))
            break;
        *number = *number * 10 + (uint64_t)(rest->data[count] - '0');
    }
    *rest = slice_after(*rest, count);
    return count;
}

static void skip_spaces(struct slice *rest)
{
    while (rest->length && isspace((unsigned char)rest->data[0]))
        *rest = slice_after(*rest, 1);
}

/* Up to the client's name. A recording made without redis-cli has RESP's plus sign in front. */
static bool take_heading(struct slice *rest, uint64_t *time, uint64_t *database)
{
    uint64_t seconds, microseconds;
    take_text(rest, SLICE("+"));
    if (!take_number(rest, SECOND_DIGITS, &seconds) || !take_text(rest, SLICE(".")) ||
        take_number(rest, MICROSECOND_DIGITS, &microseconds) != MICROSECOND_DIGITS)
        return false;
    *time = seconds * SECOND + microseconds * MICROSECOND;
    return take_text(rest, SLICE(" [")) && take_number(rest, DATABASE_DIGITS, database) &&
           take_text(rest, SLICE(" "));
}

bool monitor_is_line(struct slice text)
{
    uint64_t time, database;
    skip_spaces(&text);
    take_text(&text, SLICE("\""));
    return take_heading(&text, &time, &database);
}

/* An IPv6 address has brackets of its own, and a socket's path may have spaces. */
static bool take_client(struct slice *rest, struct slice *client)
{
    for (size_t i = 0; i < rest->length; i++) {
        if (slice_starts_with(slice_after(*rest, i), SLICE("] \""))) {
            *client = (struct slice){rest->data, i};
            *rest = slice_after(*rest, i + 1);
            return true;
        }
    }
    return false;
}

static const char *take_command(struct slice rest, struct monitor_line *line)
{
    size_t count = 0;
    buffer_clear(&line->words);
    for (skip_spaces(&rest); rest.length; skip_spaces(&rest), count++) {
        if (rest.data[0] != '"' || words_next(&rest, &line->word) != WORDS_FOUND)
            return "an argument is not between double quotes";
        resp_write_bulk(&line->words, buffer_slice(&line->word));
    }
    buffer_clear(&line->command);
    resp_write_array(&line->command, count);
    buffer_append(&line->command, buffer_slice(&line->words));
    resp_parse_trusted(buffer_slice(&line->command), &line->request);
    return NULL;
}

const char *monitor_parse(struct slice text, struct monitor_line *line)
{
    uint64_t database;
    skip_spaces(&text);
    /* With --csv or --json, redis-cli quotes each line as a whole. */
    if (slice_starts_with(text, SLICE("\""))) {
        if (words_next(&text, &line->unquoted) != WORDS_FOUND)
            return "its quotes do not match";
        text = buffer_slice(&line->unquoted);
    }
    if (!take_heading(&text, &line->time, &database))
        return "it does not start with a time, a database and a client, as MONITOR's lines do";
    if (database >= MONITOR_DATABASES)
        return "its database is above 65535";
    line->database = (uint16_t)database;
    return take_client(&text, &line->client) ? take_command(text, line) : "it has no command";
}

void monitor_line_free(struct monitor_line *line)
{
    resp_request_free(&line->request);
    buffer_free(&line->unquoted);
    buffer_free(&line->word);
    buffer_free(&line->words);
    buffer_free(&line->command);
}
