/* What each worker counts. INFO and /metrics are made from these tables. */
#ifndef HEARTH_PROXY_CORE_COUNTERS_H
#define HEARTH_PROXY_CORE_COUNTERS_H

#include <stdint.h>

/* Each row is X(name, help). */
#define PROXY_TOTALS(X)                                                                            \
    X(total_connections_received, "Client connections accepted.")                                  \
    X(rejected_connections, "Connections refused by maxclients or protected-mode.")                \
    X(tls_handshake_failures, "Clients that did not complete a TLS handshake.")                    \
    X(total_commands_processed, "Requests from clients.")                                          \
    X(keyspace_hits, "Reads answered without a request to the upstream of their own.")             \
    X(keyspace_misses, "Cacheable reads that the tier did not hold.")                              \
    X(joined_fills, "Hits that shared a fill already under way.")                                  \
    X(remembered_replies,                                                                          \
      "Logins, SELECTs, PINGs and the like answered as the upstream last did.")                    \
    X(observed_hits, "Reads that were forwarded, but would have been hits with caching on.")       \
    X(observed_misses, "Reads that were forwarded, and would have been misses.")                   \
    X(fills, "Replies stored in the tier.")                                                        \
    X(forwarded_commands, "Requests sent to the upstream, misses included.")                       \
    X(invalidations, "Changes to keys that the upstream announced.")                               \
    X(fence_waits, "Times a client's reads waited for a fence.")                                   \
    X(verified_hits, "Hits that were read again, under verify-hits.")                              \
    X(verification_failures, "Stored replies that had changed with no word from the upstream.")    \
    X(touched_keys, "Keys kept warm upstream with TOUCH.")                                         \
    X(cluster_redirects, "MOVED, ASK and TRYAGAIN replies followed.")                              \
    X(upstream_errors, "Requests that failed because an upstream connection did.")                 \
    X(protocol_errors, "Clients closed for malformed input.")                                      \
    X(client_query_buffer_limit_disconnections, "Clients closed for too much unread input.")       \
    X(client_output_buffer_limit_disconnections, "Clients closed for too much unsent output.")     \
    X(evicted_clients, "Clients closed to stay within maxmemory-clients.")

/* Why the tier did not hold a reply. These add up to keyspace_misses. */
#define PROXY_MISSES(X)                                                                            \
    X(miss_absent, "Never stored, or dropped since.")                                              \
    X(miss_expired, "Past its upstream deadline.")                                                 \
    X(miss_max_age, "Older than cache-max-age.")                                                   \
    X(miss_overwritten, "Always 0: the workers share one tier.")

/* Why a request was forwarded without a look at the tier. */
#define PROXY_BYPASSES(X)                                                                          \
    X(bypass_command, "Not a cacheable command.")                                                  \
    X(bypass_pattern, "Left out by cache-keys or no-cache-keys.")                                  \
    X(bypass_state, "In a transaction, or on a private connection.")                               \
    X(bypass_order, "Behind an unanswered request of the same client.")                            \
    X(bypass_no_feed, "No invalidations can be had for it.")                                       \
    X(bypass_aside, "Caching it is off, is only observed, or does not pay.")                       \
    X(bypass_lease, "The upstream has not answered within max-staleness.")                         \
    X(bypass_migrating, "Its cluster slot is moving.")

/* Why a miss did not lead to a stored reply. */
#define PROXY_UNFILLED(X)                                                                          \
    X(unfilled_policy, "Not worth a fill, or no room, under maxmemory-policy.")                    \
    X(unfilled_thrift, "Not yet missed often enough, for a busy upstream, a scan or its prefix.")  \
    X(unfilled_tracking_memory, "No room for it within tracking-max-memory.")                      \
    X(unfilled_overtaken, "Changed or expired while it was fetched.")                              \
    X(unfilled_too_large, "Larger than cache-max-reply-size.")                                     \
    X(unfilled_other_server, "Fetched from another server than the one that is watched.")          \
    X(unfilled_error, "The upstream answered with an error.")

/* Why keys left the tier, besides the reasons that the tier counts itself. */
#define PROXY_DROPS(X)                                                                             \
    X(dropped_invalidated, "The upstream announced a change.")                                     \
    X(dropped_written, "Written through this process.")                                            \
    X(dropped_flushed, "A flush, a silent change, or a lost feed or link.")                        \
    X(dropped_purged, "PURGE on the admin port.")

#define PROXY_COUNTERS(X)                                                                          \
    PROXY_TOTALS(X) PROXY_MISSES(X) PROXY_BYPASSES(X) PROXY_UNFILLED(X) PROXY_DROPS(X)

struct proxy_counters {
#define PROXY_FIELD(name, help) uint64_t name;
    PROXY_COUNTERS(PROXY_FIELD)
#undef PROXY_FIELD
};

#endif
