/*
 * What a configuration holds. Each field is the directive of the same name, which
 * src/config/table.c describes. Durations are in nanoseconds, and a string that is not set is
 * empty, never NULL. A configuration owns all that it points to.
 */
#ifndef HEARTH_CONFIG_SETTINGS_H
#define HEARTH_CONFIG_SETTINGS_H

#include <limits.h>

#include "hearth/base/address.h"
#include "hearth/base/log.h"
#include "hearth/base/policy.h"

enum config_upstream_mode {
    UPSTREAM_STANDALONE,
    UPSTREAM_CLUSTER,
    UPSTREAM_SENTINEL
};
enum config_invalidation {
    INVALIDATION_AUTO,
    INVALIDATION_KEYSPACE,
    INVALIDATION_TRACKING,
    INVALIDATION_BROADCAST
};
enum config_notifications {
    NOTIFICATIONS_CHECK,
    NOTIFICATIONS_ENABLE,
    NOTIFICATIONS_ASSUME
};
enum config_consistency {
    CONSISTENCY_BOUNDED,
    CONSISTENCY_STRICT
};
enum config_outage {
    OUTAGE_CLOSE,
    OUTAGE_ERROR
};
enum config_cache_mode {
    CACHE_ON,
    CACHE_OBSERVE,
    CACHE_OFF
};
enum config_presentation {
    PRESENT_STANDALONE,
    PRESENT_CLUSTER
};
enum config_auth_clients {
    AUTH_CLIENTS_NO,
    AUTH_CLIENTS_YES,
    AUTH_CLIENTS_OPTIONAL
};

struct config_addresses {
    struct address *items;
    size_t count;
};

struct config_patterns {
    char **items;
    size_t count;
};

/* A share in percent, or else a size. */
struct config_share {
    bool is_percent;
    size_t amount;
};

/* For upstream-overhead-limit. */
#define CONFIG_NO_LIMIT UINT_MAX

/* A size of zero is no limit. */
struct config_output_limit {
    size_t hard;
    size_t soft;
    uint64_t soft_time;
};

struct config_output_limits {
    struct config_output_limit normal;
    struct config_output_limit pubsub;
};

struct config {
    struct config_addresses listen;
    struct config_addresses tls_listen;
    struct config_addresses admin_listen;
    struct config_addresses metrics_listen;
    char *admin_password;
    char *admin_password_file;
    bool protected_mode;

    enum config_presentation present_as;
    struct config_addresses sentinel_listen;
    struct config_addresses announce_address; /* at most one */

    struct config_addresses upstream; /* never empty */
    bool upstream_tls;                /* the upstream was given as rediss:// */
    enum config_upstream_mode upstream_mode;
    char *upstream_user;     /* from its directive or from the URL */
    char *upstream_password; /* likewise */
    bool user_is_from_url;   /* and so goes when the URL does */
    bool password_is_from_url;
    char *upstream_password_file;
    bool url_names_database;
    uint64_t upstream_timeout;
    enum config_outage upstream_outage;
    uint64_t upstream_outage_wait;
    bool upstream_touch;
    char *sentinel_master;
    char *sentinel_user;
    char *sentinel_password;
    char *sentinel_password_file;
    bool sentinel_tls;

    enum config_cache_mode cache_mode;
    unsigned upstream_overhead_limit; /* in percent, or CONFIG_NO_LIMIT */
    struct config_share tracking_max_memory;

    enum config_invalidation invalidation;
    enum config_notifications upstream_notifications;
    enum config_consistency consistency;
    uint64_t max_staleness;
    struct config_patterns cache_keys;
    struct config_patterns no_cache_keys;
    struct config_patterns cache_commands; /* names */
    uint64_t cache_max_age;                /* 0 is no limit */
    size_t cache_max_reply_size;
    bool verify_hits;

    size_t maxmemory; /* 0 is no limit */
    enum eviction_policy maxmemory_policy;
    unsigned maxmemory_samples;
    unsigned maxmemory_eviction_tenacity;
    unsigned lfu_log_factor;
    unsigned lfu_decay_time; /* in minutes, as in Redis */
    bool lazyfree_lazy_eviction;
    unsigned hz;
    bool dynamic_hz;
    unsigned active_expire_effort;
    enum expire_method active_expire_method;
    bool lazyfree_lazy_expire;

    unsigned maxclients;
    uint64_t timeout;       /* 0 is never */
    uint64_t tcp_keepalive; /* 0 is off */
    size_t proto_max_bulk_len;
    size_t client_query_buffer_limit;
    struct config_output_limits client_output_buffer_limit;
    size_t maxmemory_clients; /* 0 is no limit */
    unsigned max_private_connections;

    char *tls_cert_file;
    char *tls_key_file;
    char *tls_key_file_pass;
    char *tls_key_file_pass_file;
    char *tls_ca_cert_file;
    char *tls_ca_cert_dir;
    enum config_auth_clients tls_auth_clients;
    char *tls_protocols; /* exactly "TLSv1.2", "TLSv1.3" or "TLSv1.2 TLSv1.3" */
    char *tls_ciphers;
    char *tls_ciphersuites;
    bool tls_prefer_server_ciphers;
    bool tls_session_caching;
    unsigned tls_session_cache_size;
    uint64_t tls_session_cache_timeout;
    uint64_t tls_handshake_timeout;

    char *upstream_tls_cert_file;
    char *upstream_tls_key_file;
    char *upstream_tls_ca_cert_file;
    char *upstream_tls_server_name;
    bool upstream_tls_verify;

    unsigned workers; /* with auto already resolved */
    uint64_t shutdown_delay;
    uint64_t shutdown_timeout;
    enum log_level loglevel;
    char *logfile;
};

#endif
