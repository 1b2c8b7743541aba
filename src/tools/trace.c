#include "trace.h"

#include <ctype.h>

#include "hearth/base/hash.h"
#include "hearth/base/memory.h"
#include "hearth/base/text.h"
#include "recording.h"

/* What MONITOR's clock may be set back by. More than that is two recordings, joined. */
#define LONGEST_STEP_BACK SECOND

enum {
    LONGEST_PREAMBLE = 10, /* lines of whatever a shell printed first */
    LONGEST_QUOTE = 200
};

struct lines {
    struct slice rest;
    struct slice line;
    size_t number;
};

static bool is_blank(struct slice text)
{
    for (size_t i = 0; i < text.length; i++)
        if (!isspace((unsigned char)text.data[i]))
            return false;
    return true;
}

/* Skips blank lines. False at the end. */
static bool next_line(struct lines *lines)
{
    while (lines->rest.length) {
        lines->number++;
        lines->line = text_skip_marks(text_take_line(&lines->rest));
        if (!is_blank(lines->line))
            return true;
    }
    return false;
}

static bool starts_with_any(struct slice line, const char *const *starts, size_t count)
{
    while (line.length && strchr(" \t\"+-", line.data[0]))
        line = slice_after(line, 1);
    for (size_t i = 0; i < count; i++)
        if (slice_starts_with(line, slice_of(starts[i])))
            return true;
    return false;
}

/* MONITOR's own reply, and what redis-cli says on its standard error. */
static bool is_remark(struct slice line)
{
    static const char *const starts[] = {"OK", "Warning: ", "Error: "};
    return starts_with_any(line, starts, COUNT_OF(starts));
}

/* Such a file would pass for a list of one key. */
static bool is_failed_recording(struct slice text, struct error *error)
{
    static const char *const starts[] = {"NOAUTH ",     "NOPERM ",           "WRONGPASS ",
                                         "ERR ",        "(error) ",          "DENIED ",
                                         "AUTH failed", "Could not connect "};
    struct lines lines = {.rest = text};
    bool has_ok = false;
    while (next_line(&lines)) {
        struct slice quote = lines.line;
        quote.length = quote.length < LONGEST_QUOTE ? quote.length : LONGEST_QUOTE;
        if (starts_with_any(lines.line, starts, COUNT_OF(starts)))
            return !error_set(error, "MONITOR did not run: %.*s", SLICE_PRINT(quote));
        if (!is_remark(lines.line))
            return false;
        has_ok |= slice_equal(lines.line, SLICE("OK"));
    }
    return has_ok && !error_set(error, "MONITOR saw no commands");
}

static bool has_monitor_line(struct slice text)
{
    for (struct lines lines = {.rest = text}; next_line(&lines);)
        if (monitor_is_line(lines.line))
            return true;
    return false;
}

static struct trace_summary walk_keys(const struct trace *trace, trace_visitor *visit,
                                      void *context)
{
    struct trace_summary summary = {0};
    for (struct lines lines = {.rest = trace->text}; next_line(&lines);) {
        struct trace_reply reply = {.query = {.hash = hash_bytes(lines.line), .key = lines.line},
                                    .length = TRACE_UNKNOWN_LENGTH};
        summary.duration += trace->interval;
        summary.reads = ++summary.requests;
        visit(&(struct trace_event){TRACE_READ, summary.duration, .replies = &reply,
                                    .reply_count = 1, .reads = 1},
              context);
    }
    return summary;
}

/* No error quotes the line, which may hold a password or a value. */
static bool read_recording(struct slice text, struct recording *recording, struct error *error)
{
    struct monitor_line line = {0};
    struct lines lines = {.rest = text};
    const char *problem = NULL;
    size_t preamble = 0;
    uint64_t latest = 0;
    while (!problem && next_line(&lines)) {
        problem = monitor_parse(lines.line, &line);
        if (!problem && line.time + LONGEST_STEP_BACK < latest) {
            problem = "its time is before an earlier line's; merge recordings with sort -s -n";
        } else if (!problem) {
            line.time = latest = line.time > latest ? line.time : latest;
            recording_add(recording, &line);
        } else if (is_remark(lines.line) || is_blank(lines.rest) ||
                   (!latest && !monitor_is_line(lines.line) && ++preamble <= LONGEST_PREAMBLE)) {
            problem = NULL; /* The last line may have been cut short when redis-cli was stopped. */
        }
    }
    monitor_line_free(&line);
    return !problem || error_set(error, "line %zu: %s", lines.number, problem);
}

static bool walk(const struct trace *trace, trace_visitor *visit, void *context,
                 struct trace_summary *summary, struct error *error)
{
    if (!trace->is_recording) {
        *summary = walk_keys(trace, visit, context);
        return true;
    }
    struct recording *recording = recording_start(trace->config, visit, context);
    bool is_sound = read_recording(trace->text, recording, error);
    *summary = recording_end(recording);
    return is_sound;
}

static void ignore(const struct trace_event *event, void *context)
{
    (void)event;
    (void)context;
}

bool trace_open(struct trace *trace, struct slice content, struct error *error)
{
    bool is_utf16 = text_is_utf16(content);
    if (is_utf16 && !text_decode_utf16(content, &trace->decoded))
        return error_set(error, "this UTF-16 cannot be read; save it as UTF-8");
    trace->text = is_utf16 ? buffer_slice(&trace->decoded) : content;
    if (trace->text.length && memchr(trace->text.data, '\0', trace->text.length))
        return error_set(error, "not text; decompress it, or save it as UTF-8");
    trace->is_recording = has_monitor_line(trace->text);
    if ((!trace->is_recording && is_failed_recording(trace->text, error)) ||
        !walk(trace, ignore, NULL, &trace->summary, error))
        return false;
    if (trace->summary.reads > 0)
        return true;
    return trace->is_recording ? error_set(error,
                                           "none of its %zu requests is a read that Hearth "
                                           "would cache",
                                           trace->summary.requests)
                               : error_set(error, "no keys");
}

void trace_walk(const struct trace *trace, trace_visitor *visit, void *context)
{
    walk(trace, visit, context, &(struct trace_summary){0}, &(struct error){""});
}

void trace_close(struct trace *trace)
{
    buffer_free(&trace->decoded);
}
