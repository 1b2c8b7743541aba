/*
 * The load generator: a closed loop of GETs and SETs to ports on 127.0.0.1, with every reply
 * checked. It prints one line of JSON, with times in nanoseconds. A latency runs from the sending
 * of a batch to the arrival of each reply in it.
 */
#include <err.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "connection.h"
#include "hearth/base/clock.h"
#include "hearth/base/memory.h"

enum {
    EVENTS_PER_TURN = 1024,
    OPENED_AT_ONCE = 100, /* within any server's listen backlog */
    SPARE_SECONDS = 60,   /* for connecting, and for the last replies */
};

struct load {
    struct options options;
    struct traffic *traffic;
    SSL_CTX *tls;
    int poller;
    struct connection **connections;
    size_t count;
    struct histogram latencies;
};

struct clocks {
    uint64_t wall;
    uint64_t proxy;
    uint64_t redis;
    uint64_t load;
};

static void give_up(int number)
{
    static const char text[] = "load: the server did not answer in time\n";
    (void)number;
    (void)!write(STDERR_FILENO, text, sizeof text - 1);
    _exit(EXIT_FAILURE);
}

/* User and system time of all threads, as the scheduler counts it. */
static uint64_t cpu_time(pid_t process)
{
    clockid_t source;
    struct timespec spent;
    if (process == 0)
        return 0;
    if (clock_getcpuclockid(process, &source) != 0 || clock_gettime(source, &spent) != 0)
        errx(EXIT_FAILURE, "cannot read the CPU time of process %d", (int)process);
    return (uint64_t)spent.tv_sec * SECOND + (uint64_t)spent.tv_nsec;
}

static struct clocks read_clocks(const struct options *options)
{
    return (struct clocks){clock_now(), cpu_time((pid_t)options->proxy_pid),
                           cpu_time((pid_t)options->redis_pid), cpu_time(getpid())};
}

/*
 * Keeps the connections from `first` on busy for so long, with at least one batch each. It ends
 * with nothing in flight, so the time spent in it is the time of just the requests it counted.
 */
static void drive(struct load *load, size_t first, double seconds)
{
    uint64_t end = clock_now() + (uint64_t)(seconds * (double)SECOND);
    size_t busy = 0;
    for (size_t i = first; i < load->count; i++)
        busy += connection_send_batch(load->connections[i]);

    while (busy > 0) {
        struct epoll_event events[EVENTS_PER_TURN];
        int ready = epoll_wait(load->poller, events, EVENTS_PER_TURN, -1);
        bool is_over = clock_now() >= end;
        for (int i = 0; i < ready; i++) {
            struct connection *connection = events[i].data.ptr;
            if (connection_proceed(connection, &load->latencies) &&
                (is_over || !connection_send_batch(connection)))
                busy--;
        }
    }
}

/* Each connection has had an answer by the end, so no set-up falls into the measurement. */
static void open_connections(struct load *load)
{
    size_t wanted = (size_t)load->options.connections;
    load->connections = memory_zeroed(wanted, sizeof(struct connection *));
    while (load->count < wanted) {
        size_t first = load->count;
        while (load->count < wanted && load->count < first + OPENED_AT_ONCE) {
            uint16_t port = load->options.ports[load->count % load->options.port_count];
            load->connections[load->count++] =
                connection_open(&load->options, port, load->tls, load->poller, load->traffic);
        }
        drive(load, first, 0);
    }
}

static void measure(struct load *load)
{
    struct histogram *latencies = &load->latencies;
    memset(latencies, 0, sizeof *latencies);
    uint64_t earlier_reads = traffic_reads(load->traffic);
    struct clocks start = read_clocks(&load->options);
    drive(load, 0, load->options.seconds);
    struct clocks end = read_clocks(&load->options);
    if (load->options.each_key > 0 && !traffic_is_spent(load->traffic))
        errx(EXIT_FAILURE, "ran out of time before the last key");

    printf("{\"requests\": %" PRIu64 ", \"elapsed\": %" PRIu64 ", ", latencies->count,
           end.wall - start.wall);
    printf("\"reads\": %" PRIu64 ", ", traffic_reads(load->traffic) - earlier_reads);
    printf("\"proxy_cpu\": %" PRIu64 ", \"redis_cpu\": %" PRIu64 ", \"load_cpu\": %" PRIu64 ", ",
           end.proxy - start.proxy, end.redis - start.redis, end.load - start.load);
    printf("\"p50\": %" PRIu64 ", \"p99\": %" PRIu64 ", \"longest\": %" PRIu64 "}\n",
           histogram_quantile(latencies, 0.5), histogram_quantile(latencies, 0.99),
           latencies->longest);
}

static struct load *load_create(struct options options)
{
    struct load *load = memory_zeroed(1, sizeof *load);
    load->options = options;
    load->traffic = traffic_create(&options);
    load->poller = epoll_create1(0);
    if (load->poller < 0)
        err(EXIT_FAILURE, "epoll_create1");
    if (options.tls > 0) {
        load->tls = SSL_CTX_new(TLS_client_method());
        if (!load->tls)
            errx(EXIT_FAILURE, "cannot set up TLS");
    }
    return load;
}

static void load_destroy(struct load *load)
{
    for (size_t i = 0; i < load->count; i++)
        connection_close(load->connections[i]);
    free(load->connections);
    close(load->poller);
    SSL_CTX_free(load->tls);
    traffic_destroy(load->traffic);
    free(load);
}

int main(int count, char **arguments)
{
    struct options options = options_parse(count, arguments);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGALRM, give_up);
    alarm((unsigned)(options.warm_up + options.seconds) + SPARE_SECONDS);

    struct load *load = load_create(options);
    open_connections(load);
    drive(load, 0, options.warm_up);
    measure(load);
    load_destroy(load);
    return EXIT_SUCCESS;
}
