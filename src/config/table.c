/* Every directive, in the order of the manual. etc/hearth.conf must show each one. */
#include "hearth/config/value.h"

/* A row does not compile if its field is not of the C type that its value type writes. */
#define MUST_BE(field, c_type) _Generic(((struct config *)0)->field, c_type : 0)
#define FIELD(field, c_type, value_type)                                                           \
    .type = &(value_type), .offset = offsetof(struct config, field) + MUST_BE(field, c_type)

#define BOOLEAN(field) FIELD(field, bool, type_boolean)
#define COUNT(field) FIELD(field, unsigned, type_count)
#define SIZE(field) FIELD(field, size_t, type_size)
#define DURATION(field) FIELD(field, uint64_t, type_duration)
#define SECONDS(field) FIELD(field, uint64_t, type_seconds)
#define STRING(field, word) FIELD(field, char *, type_string), .placeholder = (word)
#define TWIN(field) .twin = offsetof(struct config, field)
#define PASSWORD(field) FIELD(field, char *, type_password), TWIN(field##_file), .secret = true
#define PASSWORD_FILE(field) STRING(field##_file, "FILE"), TWIN(field), .reads_file = true
#define ADDRESSES(field) FIELD(field, struct config_addresses, type_addresses)
#define PATTERNS(field) FIELD(field, struct config_patterns, type_patterns)
#define CHOICE(field, names) FIELD(field, unsigned, type_choice), .choices = (names)

#define NAME_OF(constant, name) name,
static const char *const policies[] = {EVICTION_POLICIES(NAME_OF) NULL};
static const char *const expire_methods[] = {EXPIRE_METHODS(NAME_OF) NULL};
static const char *const upstream_modes[] = {"standalone", "cluster", "sentinel", NULL};
static const char *const presentations[] = {"standalone", "cluster", NULL};
static const char *const outages[] = {"close", "error", NULL};
static const char *const cache_modes[] = {"on", "observe", "off", NULL};
static const char *const invalidations[] = {"auto", "keyspace", "tracking", "broadcast", NULL};
static const char *const notifications[] = {"check", "enable", "assume", NULL};
static const char *const consistencies[] = {"bounded", "strict", NULL};
static const char *const auth_clients[] = {"no", "yes", "optional", NULL};
static const char *const log_levels[] = {"debug", "verbose", "notice", "warning", "nothing", NULL};

const struct directive directives[] = {
    /* First, so that other variables win over what HEARTH_INCLUDE sets. */
    {"include", .type = &type_include, .reads_file = true, .section = "Other files",
     .summary = "Read another file at this point.",
     .details =
         "A pattern such as `/etc/hearth/conf.d/*.conf` reads all that match, in the order of "
         "their names, and need not match any. A file may not include itself, even by way "
         "of others."},

    {"listen", ADDRESSES(listen), .initial = "127.0.0.1:6380", .section = "Listeners",
     .summary = "Where applications connect."},
    {"tls-listen", ADDRESSES(tls_listen), .summary = "Where applications connect with TLS.",
     .details = "Needs `tls-cert-file` and `tls-key-file`. For TLS alone, add `listen none`."},
    {"admin-listen", ADDRESSES(admin_listen),
     .summary = "The admin port, where Hearth describes itself in Redis's protocol."},
    {"metrics-listen", ADDRESSES(metrics_listen),
     .summary = "The HTTP port: metrics, health checks and the status page."},
    {"admin-password", PASSWORD(admin_password),
     .summary = "What the admin port asks for. Without one, it serves only local peers.",
     .details = "The status page shows key names only to those whom the admin port would admit."},
    {"admin-password-file", PASSWORD_FILE(admin_password),
     .summary = "A file that holds that password."},
    {"protected-mode", BOOLEAN(protected_mode), .initial = "yes",
     .summary = "Refuse clients on other hosts while the upstream needs no password.",
     .details = "Redis's own protection does not help here, since Hearth looks local to a Redis "
                "on the same host."},

    {"present-as", CHOICE(present_as, presentations), .initial = "standalone",
     .section = "Cluster and Sentinel clients", .summary = "What clients take Hearth for.",
     .details = "With `cluster` it is a cluster of one node that has every slot, whatever the "
                "upstream is. Plain clients work either way."},
    {"sentinel-listen", ADDRESSES(sentinel_listen),
     .summary = "Where Hearth answers as a Sentinel, which names Hearth as the primary.",
     .details = "The primary's name is `sentinel-master`. Without that, any name is answered, and "
                "`mymaster` is listed. The port tells only Hearth's address, and takes any login."},
    {"announce-address", ADDRESSES(announce_address), .placeholder = "HOST:PORT",
     .summary = "Where those clients are told to find Hearth.",
     .details = "Without it they are told the address that they reached, which is wrong behind "
                "NAT or a mapped port."},

    {"upstream", FIELD(upstream, struct config_addresses, type_upstreams),
     .initial = "127.0.0.1:6379", .section = "Upstream",
     .summary = "The Redis or Valkey server; or Cluster seeds, or Sentinels.",
     .details = "A `rediss://` URL turns on TLS to every data node. A URL's user and password set "
                "`upstream-user` and `upstream-password`. Changing the upstream empties the tier."},
    {"upstream-mode", CHOICE(upstream_mode, upstream_modes), .initial = "standalone",
     .summary = "What kind of deployment the upstream is.",
     .details = "With `cluster`, clients see one large standalone server. With `sentinel`, "
                "Hearth follows the primary that `sentinel-master` names."},
    {"upstream-user", STRING(upstream_user, "NAME"),
     .summary = "The ACL user for Hearth's own connections.",
     .details = "Clients never inherit it: each logs in as itself, and the upstream decides. "
                "`hearth --check-upstream` lists the rights that this user lacks."},
    {"upstream-password", PASSWORD(upstream_password),
     .summary = "The password for Hearth's own connections."},
    {"upstream-password-file", PASSWORD_FILE(upstream_password),
     .summary = "A file that holds that password."},
    {"upstream-timeout", DURATION(upstream_timeout), .initial = "5s", .minimum = "1ms",
     .summary = "How long the upstream may take to connect or to answer.",
     .details =
         "It does not apply to blocking commands or subscribers, nor to a script for as long "
         "as the upstream says that it is busy. A connection that times out is lost; see "
         "`upstream-outage`."},
    {"upstream-outage", CHOICE(upstream_outage, outages), .initial = "close",
     .summary = "What a client sees when its request cannot reach the upstream.",
     .details =
         "With `close` it is closed, as by a dead Redis, which client libraries recover from. "
         "With `error` it gets an error, unless a write may have run or later commands rely "
         "on the one that failed. Over a cluster it is always `error`."},
    {"upstream-outage-wait", DURATION(upstream_outage_wait), .initial = "1s",
     .summary = "With close: for how much of an outage requests are held, in case it ends.",
     .details = "Only requests that have not been sent are held, so none runs twice."},
    {"upstream-touch", BOOLEAN(upstream_touch), .initial = "yes",
     .summary = "Send TOUCH for a small sample of hits.",
     .details = "Otherwise the hottest keys look idle to the upstream, whose own eviction would "
                "drop them first."},
    {"sentinel-master", STRING(sentinel_master, "NAME"),
     .summary = "The name under which the Sentinels know the primary."},
    {"sentinel-user", STRING(sentinel_user, "NAME"), .summary = "The ACL user for the Sentinels."},
    {"sentinel-password", PASSWORD(sentinel_password),
     .summary = "The password for the Sentinels."},
    {"sentinel-password-file", PASSWORD_FILE(sentinel_password),
     .summary = "A file that holds that password."},
    {"sentinel-tls", BOOLEAN(sentinel_tls), .initial = "no", .summary = "Use TLS to the Sentinels.",
     .details = "The `upstream-tls-*` directives apply. For TLS to the primary, write the "
                "Sentinels' addresses as `rediss://` URLs."},

    {"cache-mode", CHOICE(cache_mode, cache_modes), .initial = "on",
     .section = "Cost to the upstream", .summary = "Whether to cache.",
     .details =
         "`observe` forwards every read, and counts in `observed_hits` those that would have "
         "been hits. `off` just forwards, and has the upstream announce nothing."},
    {"upstream-overhead-limit", FIELD(upstream_overhead_limit, unsigned, type_percent_limit),
     .initial = "10%", .summary = "How much work caching may add to a busy upstream.",
     .details = "It is a share of the work that plain forwarding would cause. Where caching does "
                "not pay, Hearth fills fewer keys, narrows or changes its feed, and at last steps "
                "aside until it would pay again. With `off` it caches whatever that costs."},
    {"tracking-max-memory", FIELD(tracking_max_memory, struct config_share, type_share),
     .initial = "2%", .summary = "How much of the upstream's memory tracking may take.",
     .details = "A share is of the upstream's `maxmemory`. Where it has none, a share means five "
                "times as much of its used memory, and at least 16 MB. Whatever else is tracked "
                "there counts too, and memory that the upstream may need for data is never taken."},

    {"invalidation", CHOICE(invalidation, invalidations), .initial = "auto", .section = "Freshness",
     .summary = "How Hearth hears of writes made elsewhere.",
     .details =
         "With `keyspace` it subscribes to keyspace notifications. With `tracking` the "
         "upstream remembers the keys that Hearth has read. With `broadcast` the upstream "
         "announces every write under the prefixes of `cache-keys`. `auto` takes keyspace "
         "notifications where the upstream publishes them for every type, else broadcast, else "
         "tracking, and "
         "changes over when another would cost a busy upstream less."},
    {"upstream-notifications", CHOICE(upstream_notifications, notifications), .initial = "check",
     .summary = "What to do about the upstream's notify-keyspace-events.",
     .details = "`check` only reads the setting, and `enable` adds the missing flags with CONFIG "
                "SET. `assume` is for hosts that deny CONFIG: Hearth trusts that the flags are "
                "set, and if they are not, replies may be as old as `cache-max-age`."},
    {"consistency", CHOICE(consistency, consistencies), .initial = "bounded",
     .summary = "How soon a read sees a write made elsewhere.",
     .details =
         "With `bounded`, once its invalidation arrives, and within `max-staleness` at "
         "worst. With `strict`, at once: hits wait for a round trip to the upstream, which "
         "a whole batch of them shares. Writes through this Hearth are always seen at once."},
    {"max-staleness", DURATION(max_staleness), .initial = "500ms", .minimum = "10ms",
     .summary = "How long hits go on without word from the upstream.",
     .details = "After that, reads are forwarded. Hearth sends each node five heartbeats in "
                "this time, so keep it well above the round trip."},
    {"cache-keys", PATTERNS(cache_keys), .initial = "*",
     .summary = "Cache only keys that match one of these patterns.",
     .details = "This also narrows what the upstream has to announce, in the `keyspace` and "
                "`broadcast` modes."},
    {"no-cache-keys", PATTERNS(no_cache_keys),
     .summary = "Never cache keys that match one of these patterns.",
     .details = "It wins over `cache-keys`."},
    {"cache-commands", PATTERNS(cache_commands), .placeholder = "COMMAND ...",
     .initial = "JSON.GET JSON.TYPE JSON.STRLEN JSON.ARRLEN JSON.ARRINDEX JSON.OBJKEYS JSON.OBJLEN "
                "JSON.RESP",
     .summary = "Further commands to cache, such as a module's.",
     .details = "The upstream must describe each as read-only, with one key and a repeatable "
                "reply; otherwise the log says why it is not cached. Modules need not send "
                "keyspace notifications, so for any but JSON's, `invalidation auto` does not rely "
                "on those."},
    {"cache-max-age", DURATION(cache_max_age), .initial = "60s",
     .summary = "The longest that a reply is kept; 0 is no limit.",
     .details = "This bounds the few changes that Redis announces in no way."},
    {"cache-max-reply-size", SIZE(cache_max_reply_size), .initial = "1mb",
     .summary = "Larger replies are passed on and not kept."},
    {"verify-hits", BOOLEAN(verify_hits), .initial = "yes",
     .summary = "Compare about one hit a second with the upstream's own reply.",
     .details =
         "A difference that no announcement explains is logged, and empties that node's part "
         "of the tier. If it recurs, Hearth stops caching from the node for ten minutes."},

    {"maxmemory", SIZE(maxmemory), .initial = "256mb", .section = "Memory and expiry",
     .summary = "The size of the tier; 0 is no limit.",
     .details = "It counts what is really allocated, tables included. Clients' buffers come under "
                "`maxmemory-clients` instead."},
    {"maxmemory-policy", CHOICE(maxmemory_policy, policies), .initial = "adaptive",
     .placeholder = "POLICY", .summary = "What to drop when the tier is full.",
     .details = "`adaptive` weighs both recency and frequency, resists scans, and does not fetch "
                "keys that are unlikely to be read again. The others are Redis's, where volatile "
                "means that the key has a TTL upstream. When nothing may be dropped, reads are "
                "forwarded and not stored; no client sees an error."},
    {"maxmemory-samples", COUNT(maxmemory_samples), .initial = "5", .minimum = "1", .maximum = "64",
     .summary = "How many keys the LRU, LFU and TTL policies look at for each eviction."},
    {"maxmemory-eviction-tenacity", COUNT(maxmemory_eviction_tenacity), .initial = "10",
     .minimum = "0", .maximum = "100",
     .summary = "How long one run of evictions may keep clients waiting.",
     .details = "As in Redis, 10 is half a millisecond and 100 is no limit. What is left over "
                "continues between requests."},
    {"lfu-log-factor", COUNT(lfu_log_factor), .initial = "10",
     .summary = "How slowly the LFU counter grows.",
     .details = "At 10, it takes about a million reads to reach the top."},
    {"lfu-decay-time", COUNT(lfu_decay_time), .initial = "1", .placeholder = "MINUTES",
     .summary = "The idle time in which the LFU counter falls by one; 0 is never."},
    {"lazyfree-lazy-eviction", BOOLEAN(lazyfree_lazy_eviction), .initial = "no",
     .summary = "Free large evicted entries on a background thread."},
    {"lazyfree-lazy-expire", BOOLEAN(lazyfree_lazy_expire), .initial = "no",
     .summary = "Free large expired entries on a background thread."},
    {"hz", COUNT(hz), .initial = "10", .minimum = "1", .maximum = "500",
     .summary = "How many times a second expired entries are swept away.",
     .details = "This only reclaims memory. An expired entry is never served, swept or not."},
    {"dynamic-hz", BOOLEAN(dynamic_hz), .initial = "yes",
     .summary = "Raise that rate when there are many clients."},
    {"active-expire-effort", COUNT(active_expire_effort), .initial = "1", .minimum = "1",
     .maximum = "10", .summary = "How much processor time the sweep may use."},
    {"active-expire-method", CHOICE(active_expire_method, expire_methods), .initial = "deadline",
     .summary = "How the sweep finds expired entries.",
     .details = "`deadline` takes them in order. `sample` looks at random ones, as Redis does, "
                "and is slow to find a few short TTLs among many long ones."},

    {"maxclients", COUNT(maxclients), .initial = "10000", .minimum = "1", .section = "Clients",
     .summary = "How many clients may be connected, over all workers."},
    {"timeout", SECONDS(timeout), .initial = "0",
     .summary = "Close a client that is idle for this long; 0 is never.",
     .details = "Blocked clients and subscribers are not idle."},
    {"tcp-keepalive", SECONDS(tcp_keepalive), .initial = "60", .minimum = "0", .maximum = "32767",
     .summary = "Probe a connection that has been silent for this long; 0 is never.",
     .details = "Three unanswered probes, at most 10 s apart, close it. This covers clients and "
                "the upstream alike, and a change applies to new connections."},
    {"proto-max-bulk-len", SIZE(proto_max_bulk_len), .initial = "512mb", .minimum = "1mb",
     .summary = "The largest argument of a request."},
    {"client-query-buffer-limit", SIZE(client_query_buffer_limit), .initial = "1gb",
     .minimum = "1mb", .summary = "Close a client whose waiting requests exceed this."},
    {"client-output-buffer-limit",
     FIELD(client_output_buffer_limit, struct config_output_limits, type_output_limits),
     .initial = "normal 1gb 0 0 pubsub 32mb 8mb 60",
     .summary = "Close a client whose unread replies exceed these sizes.",
     .details = "The class is `normal` or `pubsub`, and a line changes only the classes that it "
                "names. The hard limit acts at once, and the soft limit after being exceeded for "
                "that many seconds. A size of 0 is no limit."},
    {"maxmemory-clients", SIZE(maxmemory_clients), .initial = "2gb",
     .summary = "A budget for all clients' buffers, over all workers; 0 is no limit.",
     .details = "Above it, the client that holds most is closed first."},
    {"max-private-connections", COUNT(max_private_connections), .initial = "4096", .minimum = "1",
     .summary = "How many clients may have an upstream connection to themselves.",
     .details = "A client needs one while it blocks, subscribes or is in a transaction. The limit "
                "is over all workers. At the limit a blocking command gets an error, and a client "
                "that sends MULTI, WATCH or SUBSCRIBE gets an error and is closed."},

    {"tls-cert-file", STRING(tls_cert_file, "FILE"), .section = "TLS towards clients",
     .summary = "Hearth's certificate, followed by any intermediates, in PEM.",
     .details = "Certificates and keys are read again at every reload."},
    {"tls-key-file", STRING(tls_key_file, "FILE"), .summary = "Its private key, in PEM."},
    {"tls-key-file-pass", PASSWORD(tls_key_file_pass),
     .summary = "The passphrase of that key, if it is encrypted."},
    {"tls-key-file-pass-file", PASSWORD_FILE(tls_key_file_pass),
     .summary = "A file that holds that passphrase."},
    {"tls-ca-cert-file", STRING(tls_ca_cert_file, "FILE"),
     .summary = "The authorities that sign clients' certificates, in PEM."},
    {"tls-ca-cert-dir", STRING(tls_ca_cert_dir, "DIRECTORY"),
     .summary = "A directory of such authorities, prepared by openssl rehash."},
    {"tls-auth-clients", CHOICE(tls_auth_clients, auth_clients), .initial = "no",
     .summary = "Whether clients must show a certificate.",
     .details = "With `optional` they need not, but one that they show must be valid."},
    {"tls-protocols", FIELD(tls_protocols, char *, type_tls_protocols),
     .initial = "TLSv1.2 TLSv1.3", .summary = "The versions of TLS to accept."},
    {"tls-ciphers", STRING(tls_ciphers, "LIST"),
     .summary = "The ciphers for TLS 1.2, in OpenSSL's syntax, in place of its own choice."},
    {"tls-ciphersuites", STRING(tls_ciphersuites, "LIST"),
     .summary = "The cipher suites for TLS 1.3, likewise."},
    {"tls-prefer-server-ciphers", BOOLEAN(tls_prefer_server_ciphers), .initial = "no",
     .summary = "Choose a cipher by Hearth's order rather than the client's."},
    {"tls-session-caching", BOOLEAN(tls_session_caching), .initial = "yes",
     .summary = "Let clients resume sessions, which makes reconnecting cheaper."},
    {"tls-session-cache-size", COUNT(tls_session_cache_size), .initial = "20480",
     .summary = "How many sessions to remember; 0 is no limit."},
    {"tls-session-cache-timeout", SECONDS(tls_session_cache_timeout), .initial = "300",
     .summary = "How long a session can be resumed."},
    {"tls-handshake-timeout", DURATION(tls_handshake_timeout), .initial = "10s", .minimum = "1ms",
     .summary = "Close a client that has not finished its handshake in this time."},

    {"upstream-tls-ca-cert-file", STRING(upstream_tls_ca_cert_file, "FILE"),
     .section = "TLS towards the upstream",
     .summary = "The authorities to trust, in PEM, in place of the system's.",
     .details = "None of these directives turns TLS on; a `rediss://` URL does."},
    {"upstream-tls-cert-file", STRING(upstream_tls_cert_file, "FILE"),
     .summary = "A certificate to show to the upstream, in PEM."},
    {"upstream-tls-key-file", STRING(upstream_tls_key_file, "FILE"),
     .summary = "Its private key, in PEM."},
    {"upstream-tls-server-name", STRING(upstream_tls_server_name, "NAME"),
     .summary = "The name to ask for and to check, in place of each node's host.",
     .details = "Use it when nodes announce addresses that their certificates do not list."},
    {"upstream-tls-verify", BOOLEAN(upstream_tls_verify), .initial = "yes",
     .summary = "Check the upstream's certificate chain and name.",
     .details = "With `no`, anyone on the path can pose as the upstream."},

    {"workers", FIELD(workers, unsigned, type_workers), .initial = "1", .minimum = "1",
     .maximum = "256", .needs_restart = true, .section = "Process",
     .summary = "How many threads serve clients.",
     .details = "They share one tier, and each has its own upstream connections. `auto` "
                "is one for each processor that Hearth may run on."},
    {"shutdown-delay", DURATION(shutdown_delay), .initial = "0s",
     .summary = "After SIGTERM, fail /readyz but go on serving for this long.",
     .details = "New clients are accepted too, so that a sidecar outlasts an application that got "
                "the signal at the same time."},
    {"shutdown-timeout", SECONDS(shutdown_timeout), .initial = "10",
     .summary = "How long requests in flight may take to finish when Hearth stops.",
     .details = "It is also how long the old process keeps its clients after an upgrade."},
    {"loglevel", CHOICE(loglevel, log_levels), .initial = "notice", .summary = "How much to log."},
    {"logfile", STRING(logfile, "FILE"), .summary = "Where to log, in place of standard error.",
     .details = "It is opened again at every reload, so that it can be rotated."},
};

const size_t directive_count = sizeof directives / sizeof directives[0];
