#include "hearth/admin/prefixes.h"

#include <math.h>

#include "hearth/resp/writer.h"

struct prefix_list {
    struct prefix_report *reports;
    size_t count;
};

static void read_reports(struct proxy *proxy, void *argument)
{
    struct prefix_list *list = argument;
    list->count = proxy_report_prefixes(proxy, &list->reports);
}

static int compare_names(const void *left, const void *right)
{
    const struct prefix *first = &((const struct prefix_report *)left)->prefix;
    const struct prefix *second = &((const struct prefix_report *)right)->prefix;
    return first->length != second->length ? first->length - second->length
                                           : memcmp(first->text, second->text, first->length);
}

static int compare_traffic(const void *left, const void *right)
{
    const struct prefix_report *first = left, *second = right;
    double lead = first->reads + first->writes - second->reads - second->writes;
    return lead == 0 ? compare_names(left, right) : lead > 0 ? -1 : 1;
}

static void add_report(struct prefix_report *total, const struct prefix_report *part)
{
    total->reads += part->reads;
    total->writes += part->writes;
    total->hits += part->hits;
    total->observed_hits += part->observed_hits;
    total->is_judged |= part->is_judged;
    total->gain += part->gain;
}

size_t prefixes_gather(const struct host *host, struct prefix_report **reports)
{
    struct prefix_list list;
    host_visit_one(host, read_reports, &list);
    struct prefix_report *rows = *reports = list.reports;
    if (list.count == 0)
        return 0;
    qsort(rows, list.count, sizeof *rows, compare_names);
    size_t count = 1;
    for (size_t i = 1; i < list.count; i++) {
        if (compare_names(&rows[count - 1], &rows[i]) == 0)
            add_report(&rows[count - 1], &rows[i]);
        else
            rows[count++] = rows[i];
    }
    /* Reads and observed hits are sampled apart, so the part could come out above the whole. */
    for (struct prefix_report *row = rows; row < rows + count; row++)
        row->observed_hits = fmin(row->observed_hits, row->reads - row->hits);
    qsort(rows, count, sizeof *rows, compare_traffic);
    return count;
}

/* Every real prefix ends in a colon, so no key can pass for the others. */
struct slice prefixes_name(const struct prefix_report *report)
{
    return report->prefix.length ? prefix_text(&report->prefix) : SLICE("(other)");
}

const char *prefixes_verdict(const struct prefix_report *report)
{
    return !report->is_judged ? "unknown" : report->gain > 0 ? "yes" : "no";
}

static void write_report(const struct call *call, const struct prefix_report *report)
{
    const struct {
        const char *name;
        double value;
    } counts[] = {{"reads", report->reads},
                  {"writes", report->writes},
                  {"hits", report->hits},
                  {"observed_hits", report->observed_hits}};
    resp_write_map(call->out, COUNT_OF(counts) + 2, call->caller->protocol);
    resp_write_bulk(call->out, SLICE("prefix"));
    resp_write_bulk(call->out, prefixes_name(report));
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        resp_write_bulk(call->out, slice_of(counts[i].name));
        resp_write_integer(call->out, llround(counts[i].value));
    }
    resp_write_bulk(call->out, SLICE("pays"));
    resp_write_bulk(call->out, slice_of(prefixes_verdict(report)));
}

void prefixes_list(const struct call *call)
{
    int64_t limit = INT64_MAX;
    if (call->count > 0 && (!slice_to_integer(call->arguments[0], &limit) || limit < 1)) {
        resp_write_error(call->out, "ERR value is out of range, must be positive");
        return;
    }
    struct prefix_report *reports;
    size_t count = prefixes_gather(call->host, &reports);
    count = count < (uint64_t)limit ? count : (size_t)limit;
    resp_write_array(call->out, count);
    for (size_t i = 0; i < count; i++)
        write_report(call, &reports[i]);
    free(reports);
}
