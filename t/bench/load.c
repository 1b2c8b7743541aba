/*
 * The load generator: reads and writes to ports on 127.0.0.1, with every reply checked. It prints
 * one line of JSON, with times in nanoseconds. A latency runs from the sending of a batch to the
 * arrival of each reply in it, unless pace.h says otherwise.
 */
#include <err.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "pace.h"

enum {
    SPARE_SECONDS = 60 /* for connecting, and for the last replies */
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
    struct clocks clocks = {.wall = clock_now(), .proxy = cpu_time((pid_t)options->proxy_pid)};
    for (size_t i = 0; i < options->redis_count; i++)
        clocks.redis += cpu_time(options->redis_pids[i]);
    clocks.load = cpu_time(getpid());
    return clocks;
}

static void drive(struct load *load, double seconds)
{
    if (load->options.visit > 0)
        pace_visits(load, seconds);
    else if (load->options.rate > 0)
        pace_open_loop(load, seconds);
    else
        pace_closed_loop(load, seconds);
}

static void measure(struct load *load)
{
    struct histogram *latencies = &load->latencies;
    memset(latencies, 0, sizeof *latencies);
    uint64_t earlier_reads = traffic_reads(load->traffic);
    struct clocks start = read_clocks(&load->options);
    drive(load, load->options.seconds);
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
    load->connections = memory_zeroed((size_t)options.connections, sizeof(struct connection *));
    load->arrivals = (struct random){~(uint64_t)options.seed};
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
    if (options.visit == 0)
        pace_open_connections(load);
    if (options.burst == 0)
        drive(load, options.warm_up);
    measure(load);
    load_destroy(load);
    return EXIT_SUCCESS;
}
