#include "hearth/admin/metrics.h"

#include "hearth/admin/stats.h"
#include "hearth/net/tls.h"

struct writer {
    const char *metric; /* the last one begun */
    struct buffer *out;
};

static void write_heading(struct buffer *out, const char *name, const char *suffix,
                          const char *type, const char *help)
{
    buffer_printf(out, "# HELP hearth_%s%s %s\n", name, suffix, help);
    buffer_printf(out, "# TYPE hearth_%s%s %s\n", name, suffix, type);
}

static void write_figure(const struct figure *figure, void *context)
{
    struct writer *writer = context;
    if (!figure->metric)
        return;
    bool counts = figure->kind == FIGURE_COUNTER;
    const char *suffix = counts ? "_total" : "";
    if (strcmp(writer->metric, figure->metric) != 0)
        write_heading(writer->out, figure->metric, suffix, counts ? "counter" : "gauge",
                      figure->help);
    writer->metric = figure->metric;

    buffer_printf(writer->out, "hearth_%s%s", figure->metric, suffix);
    if (figure->is_reason)
        buffer_printf(writer->out, "{reason=\"%s\"}", strchr(figure->name, '_') + 1);
    buffer_printf(writer->out, " %.15g\n", figure->value / (figure->milliseconds ? 1000 : 1));
}

static double seconds(uint64_t duration)
{
    return (double)duration / (double)SECOND;
}

static void write_latency(const struct latency_histogram *histogram, struct buffer *out)
{
    const char *name = "upstream_latency_seconds";
    write_heading(out, name, "", "histogram", "Round trips of requests that do not block.");
    uintmax_t count = 0;
    for (unsigned i = 0; i < LATENCY_BUCKETS; i++) {
        count += histogram->buckets[i];
        if (i + 1 < LATENCY_BUCKETS)
            buffer_printf(out, "hearth_%s_bucket{le=\"%g\"} %ju\n", name, seconds(latency_bound(i)),
                          count);
    }
    buffer_printf(out, "hearth_%s_bucket{le=\"+Inf\"} %ju\n", name, count);
    buffer_printf(out, "hearth_%s_sum %.15g\n", name, seconds(histogram->total_time));
    buffer_printf(out, "hearth_%s_count %ju\n", name, count);
}

/* A cluster's nodes choose their own names, so these may hold any byte. */
static void write_label_value(struct buffer *out, const char *text)
{
    for (; *text; text++) {
        unsigned char letter = (unsigned char)*text;
        if (letter < ' ' || letter > '~')
            buffer_printf(out, "\\\\x%02x", letter);
        else
            buffer_printf(out, "%s%c", letter == '"' || letter == '\\' ? "\\" : "", letter);
    }
}

static void write_nodes(const struct snapshot *snapshot, struct buffer *out)
{
    static const struct {
        const char *name, *help;
    } gauges[] = {
        {"upstream_up", "1 if the node can be reached."},
        {"upstream_feed_up", "1 if the node's invalidations are being heard."},
        {"upstream_lease_seconds", "How much longer hits from the node are allowed."},
        {"upstream_connections", "Connections to the node."},
        {"upstream_stepped_aside", "1 while caching would cost the node more than it saves."},
        {"upstream_saved_cpu_ratio", "The share of a core that hits save the node, as estimated."},
        {"upstream_spent_cpu_ratio",
         "The share of a core that caching costs the node, as estimated."},
        {"upstream_tracking_memory_bytes", "Memory of the node's tracking table, as estimated."},
        {"upstream_tracking_memory_limit_bytes", "What tracking-max-memory comes to on the node."},
    };
    for (size_t i = 0; i < COUNT_OF(gauges); i++) {
        write_heading(out, gauges[i].name, "", "gauge", gauges[i].help);
        for (size_t j = 0; j < snapshot->node_count; j++) {
            const struct node_report *node = &snapshot->nodes[j];
            double values[COUNT_OF(gauges)] = {node->reachable,
                                               node->feed_up,
                                               seconds(node->lease),
                                               (double)node->connections,
                                               strcmp(node->caching, "aside") == 0,
                                               seconds(node->saved_cpu),
                                               seconds(node->spent_cpu),
                                               (double)node->tracking_memory,
                                               (double)node->tracking_memory_limit};
            buffer_printf(out, "hearth_%s{node=\"", gauges[i].name);
            write_label_value(out, address_format(&node->address).text);
            buffer_printf(out, "\"} %.15g\n", values[i]);
        }
    }
}

/* Of those that are loaded: a file that was renewed counts only after a reload. */
static void write_certificates(const struct host *host, struct buffer *out)
{
    const char *name = "tls_certificate_expiry_timestamp_seconds";
    const struct {
        const char *directive;
        int64_t expiry;
    } certificates[] = {{"tls-cert-file", tls_expiry(host->client_tls)},
                        {"upstream-tls-cert-file", tls_expiry(host->upstream_tls)}};
    write_heading(out, name, "", "gauge",
                  "When a certificate that Hearth presents, or one of its chain, expires.");
    for (size_t i = 0; i < COUNT_OF(certificates); i++)
        if (certificates[i].expiry)
            buffer_printf(out, "hearth_%s{directive=\"%s\"} %jd\n", name, certificates[i].directive,
                          (intmax_t)certificates[i].expiry);
}

void metrics_write(const struct snapshot *snapshot, struct buffer *out)
{
    write_heading(out, "info", "", "gauge", "The version, and how invalidations are heard.");
    buffer_printf(out, "hearth_info{version=\"%s\",invalidation=\"%s\"} 1\n", PACKAGE_VERSION,
                  snapshot->mode);
    stats_visit(snapshot, write_figure, &(struct writer){"", out});
    write_nodes(snapshot, out);
    write_certificates(snapshot->host, out);
    write_latency(&snapshot->total.latency, out);
}
