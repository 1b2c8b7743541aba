#include "hearth/admin/status.h"

#include <openssl/evp.h>
#include <openssl/sha.h>

#include "hearth/admin/prefixes.h"
#include "hearth/admin/stats.h"

enum {
    HOTKEYS_SHOWN = 15,
    PREFIXES_SHOWN = 32
};

static void write_digest_between(struct buffer *out, const char *opening, const char *closing)
{
    const char *start = strstr((const char *)status_page, opening) + strlen(opening);
    unsigned char digest[SHA256_DIGEST_LENGTH], encoded[2 * SHA256_DIGEST_LENGTH];
    SHA256((const unsigned char *)start, (size_t)(strstr(start, closing) - start), digest);
    EVP_EncodeBlock(encoded, digest, sizeof digest);
    buffer_printf(out, "'sha256-%s'", encoded);
}

void status_write_policy(struct buffer *out)
{
    buffer_append(out, SLICE("default-src 'none'; connect-src 'self'; img-src data:; "
                             "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
                             "script-src "));
    write_digest_between(out, "<script>", "</script>");
    buffer_append(out, SLICE("; style-src "));
    write_digest_between(out, "<style>", "</style>");
}

/* Bytes outside printable ASCII are spelt \xNN, as redis-cli shows them. */
static void write_string(struct buffer *out, struct slice text)
{
    buffer_append(out, SLICE("\""));
    for (size_t i = 0; i < text.length; i++) {
        unsigned char letter = (unsigned char)text.data[i];
        if (letter < ' ' || letter > '~')
            buffer_printf(out, "\\\\x%02x", letter);
        else if (strchr("\"\\<>&", letter))
            buffer_printf(out, "\\u%04x", letter);
        else
            buffer_append(out, (struct slice){&text.data[i], 1});
    }
    buffer_append(out, SLICE("\""));
}

static void write_text_member(struct buffer *out, const char *name, const char *text)
{
    buffer_printf(out, "\"%s\":", name);
    write_string(out, slice_of(text));
    buffer_append(out, SLICE(","));
}

/* Anyone who can reach the port may read this, so it has only the numbers that /metrics has. */
static void write_figure(const struct figure *figure, void *out)
{
    if (figure->metric)
        buffer_printf(out, "\"%s\":%.15g,", figure->name ? figure->name : figure->metric,
                      figure->value);
}

static void write_nodes(const struct snapshot *snapshot, bool admitted, struct buffer *out)
{
    buffer_append(out, SLICE("["));
    for (size_t i = 0; i < snapshot->node_count; i++) {
        const struct node_report *node = &snapshot->nodes[i];
        buffer_printf(out, "%s{", i ? "," : "");
        write_text_member(out, "address", address_format(&node->address).text);
        write_text_member(out, "version", node->version);
        write_text_member(out, "role", node->role);
        write_text_member(out, "mode", node->mode);
        write_text_member(out, "caching", node->caching);
        buffer_printf(out,
                      "\"saved_cpu\":%ju,\"spent_cpu\":%ju,\"tracking_memory\":%zu,\"tracking_"
                      "memory_limit\":%zu,\"resting\":%d,",
                      (uintmax_t)(node->saved_cpu / MICROSECOND),
                      (uintmax_t)(node->spent_cpu / MICROSECOND), node->tracking_memory,
                      node->tracking_memory_limit, node->is_resting);
        /* It may quote the upstream's errors, which name users and patterns. */
        write_text_member(out, "reason", admitted ? node->reason : "");
        buffer_printf(out, "\"reachable\":%d,\"feed_up\":%d,\"lease_ms\":%ju,\"slots\":%zu}",
                      node->reachable, node->feed_up, (uintmax_t)(node->lease / MILLISECOND),
                      node->slot_count);
    }
    buffer_append(out, SLICE("]"));
}

static void write_hotkeys(const struct host *host, struct buffer *out)
{
    struct hotkey *keys;
    size_t count = snapshot_hotkeys(host, HOTKEYS_SHOWN, &keys);
    struct buffer name = {0};
    buffer_append(out, SLICE("["));
    for (size_t i = 0; i < count; i++) {
        buffer_clear(&name);
        snapshot_write_key_name(&keys[i], &name);
        buffer_printf(out, "%s{\"rate\":%.2f,\"name\":", i ? "," : "", keys[i].rate);
        write_string(out, buffer_slice(&name));
        buffer_append(out, SLICE("}"));
    }
    buffer_append(out, SLICE("]"));
    buffer_free(&name);
    free(keys);
}

static void write_prefixes(const struct host *host, struct buffer *out)
{
    struct prefix_report *reports;
    size_t count = prefixes_gather(host, &reports);
    buffer_append(out, SLICE("["));
    for (size_t i = 0; i < count && i < PREFIXES_SHOWN; i++) {
        const struct prefix_report *row = &reports[i];
        buffer_printf(out,
                      "%s{\"reads\":%.0f,\"writes\":%.0f,\"hits\":%.0f,\"observed_hits\":%.0f,",
                      i ? "," : "", row->reads, row->writes, row->hits, row->observed_hits);
        write_text_member(out, "pays", prefixes_verdict(row));
        buffer_append(out, SLICE("\"prefix\":"));
        write_string(out, prefixes_name(row));
        buffer_append(out, SLICE("}"));
    }
    buffer_append(out, SLICE("]"));
    free(reports);
}

void status_write_json(const struct snapshot *snapshot, bool admitted, struct buffer *out)
{
    buffer_append(out, SLICE("{"));
    write_text_member(out, "version", PACKAGE_VERSION);
    stats_visit(snapshot, write_figure, out);
    buffer_printf(out, "\"has_password\":%d,\"nodes\":", host_has_password(snapshot->host));
    write_nodes(snapshot, admitted, out);
    if (admitted) {
        buffer_append(out, SLICE(",\"hotkeys\":"));
        write_hotkeys(snapshot->host, out);
        buffer_append(out, SLICE(",\"prefixes\":"));
        write_prefixes(snapshot->host, out);
    } else {
        buffer_append(out, SLICE(",\"hotkeys\":null,\"prefixes\":null"));
    }
    buffer_append(out, SLICE("}\n"));
}
