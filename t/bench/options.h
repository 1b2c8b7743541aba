/* The load generator's command line. A plain value. */
#ifndef HEARTH_BENCH_OPTIONS_H
#define HEARTH_BENCH_OPTIONS_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    MOST_PORTS = 64,
    MOST_NODES = 16,
    MGET_KEYS = 8,
    MOST_PREFIXES = 16,
    LONGEST_PREFIX = 7 /* a key also has a colon and eight digits */
};

/* X(name, flag, default, least, most, help) */
#define OPTIONS(X)                                                                                 \
    X(tls, "--tls", 0, 0, 1, "1 for TLS, with no check of the certificate")                        \
    X(connections, "--connections", 50, 1, 20000, "connections, each with one batch in flight")    \
    X(pipeline, "--pipeline", 1, 1, 10000, "requests in a batch")                                  \
    X(rate, "--rate", 0, 0, 1e7, "batches a second, whatever the replies; 0 is a closed loop")     \
    X(login, "--login", 0, 0, 1, "1 to begin each connection with AUTH secret, then SELECT 1")     \
    X(visit, "--visit", 0, 0, 1e6, "batches on a connection before the next; 0 keeps it")          \
    X(burst, "--burst", 0, 0, 1, "1 for one visit on each connection, which then stays open")      \
    X(keys, "--keys", 10000, 1, 1e8, "keys of each prefix; they must exist to be read")            \
    X(zipf, "--zipf", 0.99, 0, 10, "the exponent of the keys' popularity; 0 is uniform")           \
    X(each_key, "--each-key", 0, 0, 1, "1 to take every key once, in order, and then stop")        \
    X(writes, "--writes", 0, 0, 1, "the share of writes; the rest are reads")                      \
    X(value_size, "--value-size", 100, 16, 1e8, "bytes in a value")                                \
    X(expire_at, "--expire-at", 0, 0, 1e15, "the PXAT of each SET; 0 is none")                     \
    X(canned, "--canned", 0, 0, 1, "1 to expect the floor's one value for every key")              \
    X(warm_up, "--warm-up", 0, 0, 600, "seconds of load before the measurement")                   \
    X(seconds, "--seconds", 1, 0, 600, "the longest that the measurement lasts")                   \
    X(requests, "--requests", 1e15, 1, 1e15, "the most requests to send in all")                   \
    X(seed, "--seed", 1, 0, 1e15, "of the random choices")                                         \
    X(proxy_pid, "--proxy-pid", 0, 0, 1e9, "a process whose CPU time to report; 0 is none")

/* With the hash commands, each key is a hash of one field, and a write must create it. */
enum read_command {
    READ_GET,
    READ_MGET, /* each of its keys counts as a request */
    READ_HGET,
    READ_HGETALL
};

/* A family of keys, named NAME:NUMBER. */
struct prefix {
    char name[LONGEST_PREFIX + 1];
    double weight; /* its share of the requests, against the others' weights */
    double writes;
};

struct options {
    uint16_t ports[MOST_PORTS];
    size_t port_count;
    pid_t redis_pids[MOST_NODES];
    size_t redis_count;
    enum read_command read;
    struct prefix prefixes[MOST_PREFIXES]; /* without --prefix, "key" with the share of --writes */
    size_t prefix_count;
#define OPTION_FIELD(name, ...) double name;
    OPTIONS(OPTION_FIELD)
#undef OPTION_FIELD
};

/* Exits with a message if the command line is wrong. */
struct options options_parse(int count, char **arguments);

#endif
