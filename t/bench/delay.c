/*
 * A relay that puts a server at a distance: bytes, and the end of a connection, take half the round
 * trip each way. Connecting takes no time, which spares short connections a round trip that a real
 * network would cost them. It reads without limit, so it suits only loads that wait for replies.
 */
#include <err.h>
#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "hearth/base/buffer.h"
#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "loopback.h"

enum {
    EVENTS_PER_TURN = 16, /* few, so that a busy turn does not make parcels late */
    READ_SIZE = 65536,
    LEAD_STEP = 250 /* nanoseconds */
};

struct side {
    int descriptor;
    uint32_t events;
    struct side *other;
    struct buffer output;
    bool has_gone;
    bool is_ending; /* the other's going has arrived */
};

/* Bytes on their way to a side. One with none is the last. */
struct parcel {
    struct parcel *next;
    struct side *to;
    uint64_t due;
    size_t length;
    char bytes[];
};

struct relay {
    int poller;
    int listener;
    int alarm;
    uint64_t alarm_due;
    uint16_t server_port;
    uint64_t one_way;
    uint64_t lead;        /* how early it aims, since waking takes time */
    struct parcel *first; /* in the order of their arrival, which is also that of delivery */
    struct parcel *last;
};

static void watch(const struct relay *relay, int operation, struct side *side, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = side};
    if (side->events != events && epoll_ctl(relay->poller, operation, side->descriptor, &event) < 0)
        err(EXIT_FAILURE, "epoll_ctl");
    side->events = events;
}

static struct side *add_side(const struct relay *relay, int descriptor)
{
    struct side *side = memory_zeroed(1, sizeof *side);
    side->descriptor = descriptor;
    watch(relay, EPOLL_CTL_ADD, side, EPOLLIN);
    return side;
}

static void accept_clients(const struct relay *relay)
{
    int descriptor;
    while ((descriptor = loopback_accept(relay->listener)) >= 0) {
        struct side *client = add_side(relay, descriptor);
        client->other = add_side(relay, loopback_connect(relay->server_port));
        client->other->other = client;
        loopback_never_block(client->other->descriptor);
    }
}

static void post(struct relay *relay, struct side *to, struct slice bytes)
{
    struct parcel *parcel = memory_allocate(sizeof *parcel + bytes.length);
    parcel->next = NULL;
    parcel->to = to;
    parcel->due = clock_now() + relay->one_way - relay->lead;
    parcel->length = bytes.length;
    memcpy(parcel->bytes, bytes.data, bytes.length);
    *(relay->first ? &relay->last->next : &relay->first) = parcel;
    relay->last = parcel;
}

static void close_side(struct relay *relay, struct side *side)
{
    close(side->descriptor);
    buffer_free(&side->output);
    side->has_gone = true;
    post(relay, side->other, SLICE(""));
}

/* A failure to send is left for the next read to find. */
static void flush(struct relay *relay, struct side *side)
{
    struct slice rest = buffer_slice(&side->output);
    ssize_t count = rest.length ? send(side->descriptor, rest.data, rest.length, MSG_NOSIGNAL) : 0;
    if (count > 0)
        buffer_consume(&side->output, (size_t)count);
    if (buffer_length(&side->output) > 0)
        watch(relay, EPOLL_CTL_MOD, side, EPOLLIN | EPOLLOUT);
    else if (side->is_ending)
        close_side(relay, side);
    else
        watch(relay, EPOLL_CTL_MOD, side, EPOLLIN);
}

static void serve(struct relay *relay, struct side *side)
{
    char input[READ_SIZE];
    ssize_t count = recv(side->descriptor, input, sizeof input, 0);
    if (count == 0 || (count < 0 && errno != EAGAIN)) {
        close_side(relay, side);
        return;
    }
    if (count > 0)
        post(relay, side->other, (struct slice){input, (size_t)count});
    flush(relay, side);
}

static void deliver(struct relay *relay, const struct parcel *parcel)
{
    struct side *side = parcel->to;
    side->is_ending = parcel->length == 0;
    if (!side->has_gone) {
        buffer_append(&side->output, (struct slice){parcel->bytes, parcel->length});
        flush(relay, side);
    } else if (side->is_ending && side->other->is_ending) {
        /* Each has had its last parcel. */
        free(side->other);
        free(side);
    }
}

/* Settles where half of the wakings are early and half are late. */
static void adjust_lead(struct relay *relay)
{
    if (clock_now() > relay->alarm_due + relay->lead) {
        if (relay->lead < relay->one_way / 4)
            relay->lead += LEAD_STEP;
    } else if (relay->lead > 0) {
        relay->lead -= LEAD_STEP;
    }
}

static void deliver_those_due(struct relay *relay)
{
    while (relay->first && relay->first->due <= clock_now()) {
        struct parcel *parcel = relay->first;
        relay->first = parcel->next;
        deliver(relay, parcel);
        free(parcel);
    }
    uint64_t next = relay->first ? relay->first->due : NEVER;
    if (next != relay->alarm_due)
        alarm_set(relay->alarm, next);
    relay->alarm_due = next;
}

static void take_turn(struct relay *relay)
{
    struct epoll_event events[EVENTS_PER_TURN];
    int ready = epoll_wait(relay->poller, events, EVENTS_PER_TURN, -1);
    for (int i = 0; i < ready; i++) {
        void *source = events[i].data.ptr;
        if (source == &relay->listener)
            accept_clients(relay);
        else if (source == &relay->alarm)
            adjust_lead(relay);
        else
            serve(relay, source);
    }
    deliver_those_due(relay);
}

static int64_t number_up_to(const char *text, int64_t most)
{
    int64_t number;
    if (!slice_to_integer(slice_of(text), &number) || number < 1 || number > most)
        errx(EXIT_FAILURE, "%s is not a number from 1 to %lld", text, (long long)most);
    return number;
}

int main(int count, char **arguments)
{
    if (count != 4)
        errx(EXIT_FAILURE, "usage: delay PORT SERVER-PORT ROUND-TRIP-MICROSECONDS");
    struct relay relay = {
        .poller = epoll_create1(0),
        .listener = loopback_listen((uint16_t)number_up_to(arguments[1], UINT16_MAX)),
        .server_port = (uint16_t)number_up_to(arguments[2], UINT16_MAX),
        .one_way = (uint64_t)number_up_to(arguments[3], INT32_MAX) * MICROSECOND / 2,
        .alarm_due = NEVER,
    };
    relay.alarm = alarm_create(relay.poller, &relay.alarm);
    loopback_never_block(relay.listener);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &relay.listener};
    if (epoll_ctl(relay.poller, EPOLL_CTL_ADD, relay.listener, &event) < 0)
        err(EXIT_FAILURE, "epoll_ctl");
    for (;;)
        take_turn(&relay);
}
