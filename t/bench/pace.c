#include "pace.h"

#include <math.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "loopback.h"

enum {
    EVENTS_PER_TURN = 1024,
    OPENED_AT_ONCE = 100 /* within any server's listen backlog */
};

static uint64_t seconds_from_now(double seconds)
{
    return clock_now() + (uint64_t)(seconds * (double)SECOND);
}

static struct connection *open_one(struct load *load)
{
    uint16_t port = load->options.ports[load->opened++ % load->options.port_count];
    return connection_open(&load->options, port, load->tls, load->poller, load->traffic);
}

static void keep_busy(struct load *load, size_t first, uint64_t end)
{
    size_t busy = 0;
    for (size_t i = first; i < load->count; i++)
        busy += connection_send_batch(load->connections[i], WHEN_SENT);

    while (busy > 0) {
        struct epoll_event events[EVENTS_PER_TURN];
        int ready = epoll_wait(load->poller, events, EVENTS_PER_TURN, -1);
        bool is_over = clock_now() >= end;
        for (int i = 0; i < ready; i++) {
            struct connection *connection = events[i].data.ptr;
            if (connection_proceed(connection, &load->latencies) &&
                ((is_over && connection_batches(connection) > 0) ||
                 !connection_send_batch(connection, WHEN_SENT)))
                busy--;
        }
    }
}

void pace_open_connections(struct load *load)
{
    size_t wanted = (size_t)load->options.connections;
    while (load->count < wanted) {
        size_t first = load->count;
        while (load->count < wanted && load->count < first + OPENED_AT_ONCE)
            load->connections[load->count++] = open_one(load);
        keep_busy(load, first, 0);
    }
}

void pace_closed_loop(struct load *load, double seconds)
{
    keep_busy(load, 0, seconds_from_now(seconds));
}

/* Exponential gaps, as between requests that know nothing of each other. */
static uint64_t draw_gap(struct load *load)
{
    const uint32_t steps = 1U << 30;
    double uniform = (double)(random_below(&load->arrivals, steps) + 1) / steps;
    return (uint64_t)(-log(uniform) / load->options.rate * (double)SECOND);
}

void pace_open_loop(struct load *load, double seconds)
{
    /* The list of connections serves as a ring of the idle ones. By the end it has all again. */
    size_t taken = 0;
    size_t idle = load->count;
    int alarm = alarm_create(load->poller, NULL);
    uint64_t due = clock_now();
    uint64_t end = seconds_from_now(seconds);
    for (;;) {
        while (idle > 0 && due < end && due <= clock_now() && !traffic_is_spent(load->traffic)) {
            connection_send_batch(load->connections[taken++ % load->count], due);
            idle--;
            due += draw_gap(load);
        }
        bool is_over = due >= end || traffic_is_spent(load->traffic);
        if (is_over && idle == load->count)
            break;
        alarm_set(alarm, is_over || idle == 0 ? NEVER : due);

        struct epoll_event events[EVENTS_PER_TURN];
        int ready = epoll_wait(load->poller, events, EVENTS_PER_TURN, -1);
        for (int i = 0; i < ready; i++) {
            struct connection *connection = events[i].data.ptr;
            if (connection && connection_proceed(connection, &load->latencies))
                load->connections[(taken + idle++) % load->count] = connection;
        }
    }
    close(alarm);
}

/* False if the traffic is spent, and the visit therefore over. */
static bool continue_visit(struct connection *connection)
{
    if (connection_send_batch(connection, WHEN_SENT))
        return true;
    connection_close(connection);
    return false;
}

/* True if the worker has begun another. */
static bool end_visit(struct load *load, struct connection *connection, uint64_t end)
{
    uint64_t now = clock_now();
    histogram_add(&load->latencies, now - connection_opened_at(connection), 1);
    if (load->options.burst > 0) {
        load->connections[load->count++] = connection;
        return false;
    }
    connection_close(connection);
    return now < end && continue_visit(open_one(load));
}

void pace_visits(struct load *load, double seconds)
{
    uint64_t end = seconds_from_now(seconds);
    size_t busy = 0;
    for (size_t i = 0; i < (size_t)load->options.connections; i++)
        busy += continue_visit(open_one(load));

    while (busy > 0) {
        struct epoll_event events[EVENTS_PER_TURN];
        int ready = epoll_wait(load->poller, events, EVENTS_PER_TURN, -1);
        for (int i = 0; i < ready; i++) {
            struct connection *connection = events[i].data.ptr;
            if (!connection_proceed(connection, NULL))
                continue;
            bool is_done = connection_batches(connection) == (size_t)load->options.visit;
            busy -= !(is_done ? end_visit(load, connection, end) : continue_visit(connection));
        }
    }
}
