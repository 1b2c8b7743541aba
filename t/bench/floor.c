/*
 * The floor: the least that any server must do to answer the load generator's GETs. A ready
 * connection costs one read and one write. It parses nothing, looks up nothing and copies nothing:
 * requests have one length, so it counts their bytes, and it writes straight from a block of
 * canned replies. What remains is the kernel's work.
 */
#include <err.h>
#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "hearth/base/memory.h"
#include "loopback.h"
#include "message.h"

enum {
    EVENTS_PER_TURN = 1024,
    READ_SIZE = 65536,
    CANNED_SIZE = 1 << 20
};

struct peer {
    int descriptor;
    uint32_t events;
    bool has_gone;
    size_t received; /* bytes of an incomplete request */
    size_t owed;     /* bytes of replies */
};

struct floor {
    int poller;
    int listener;
    size_t request_length;
    size_t reply_length;
    struct buffer canned;
};

static void watch(const struct floor *floor, int operation, struct peer *peer, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = peer};
    if (peer->events != events && epoll_ctl(floor->poller, operation, peer->descriptor, &event) < 0)
        err(EXIT_FAILURE, "epoll_ctl");
    peer->events = events;
}

static void accept_peer(const struct floor *floor)
{
    struct peer *peer = memory_zeroed(1, sizeof *peer);
    peer->descriptor = loopback_accept(floor->listener);
    watch(floor, EPOLL_CTL_ADD, peer, EPOLLIN);
}

/* False when the peer has gone. */
static bool take_requests(const struct floor *floor, struct peer *peer)
{
    char input[READ_SIZE];
    ssize_t count = recv(peer->descriptor, input, sizeof input, 0);
    if (count <= 0)
        return count < 0 && errno == EAGAIN;
    peer->received += (size_t)count;
    peer->owed += peer->received / floor->request_length * floor->reply_length;
    peer->received %= floor->request_length;
    return true;
}

static bool send_replies(const struct floor *floor, struct peer *peer)
{
    while (peer->owed > 0) {
        size_t begun =
            (floor->reply_length - peer->owed % floor->reply_length) % floor->reply_length;
        struct slice rest = slice_after(buffer_slice(&floor->canned), begun);
        size_t length = peer->owed < rest.length ? peer->owed : rest.length;
        ssize_t count = send(peer->descriptor, rest.data, length, MSG_NOSIGNAL);
        if (count < 0)
            return errno == EAGAIN;
        peer->owed -= (size_t)count;
    }
    return true;
}

static void answer(const struct floor *floor, struct peer *peer)
{
    if (!peer->has_gone && send_replies(floor, peer)) {
        watch(floor, EPOLL_CTL_MOD, peer, peer->owed ? EPOLLIN | EPOLLOUT : EPOLLIN);
    } else {
        close(peer->descriptor);
        free(peer);
    }
}

/* Reading from all and then writing to all measures cheaper than answering each at once. */
static void take_turn(const struct floor *floor)
{
    struct epoll_event events[EVENTS_PER_TURN];
    int ready = epoll_wait(floor->poller, events, EVENTS_PER_TURN, -1);
    for (int i = 0; i < ready; i++) {
        struct peer *peer = events[i].data.ptr;
        if (peer)
            peer->has_gone = !take_requests(floor, peer);
        else
            accept_peer(floor);
    }
    for (int i = 0; i < ready; i++)
        if (events[i].data.ptr)
            answer(floor, events[i].data.ptr);
}

static void listen_on(struct floor *floor, uint16_t port)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = NULL};
    floor->poller = epoll_create1(0);
    floor->listener = loopback_listen(port);
    if (floor->poller < 0 || epoll_ctl(floor->poller, EPOLL_CTL_ADD, floor->listener, &event) < 0)
        err(EXIT_FAILURE, "cannot listen on port %u", port);
}

static void can_replies(struct floor *floor, size_t value_size)
{
    struct message request = message_get();
    struct message reply = message_value(value_size);
    floor->request_length = buffer_length(&request.bytes);
    floor->reply_length = buffer_length(&reply.bytes);
    while (buffer_length(&floor->canned) < CANNED_SIZE)
        buffer_append(&floor->canned, buffer_slice(&reply.bytes));
    message_free(&request);
    message_free(&reply);
}

int main(int count, char **arguments)
{
    int64_t port;
    int64_t value_size;
    if (count != 3 || !slice_to_integer(slice_of(arguments[1]), &port) ||
        !slice_to_integer(slice_of(arguments[2]), &value_size) || port < 1 || port > UINT16_MAX ||
        value_size < KEY_LENGTH)
        errx(EXIT_FAILURE, "usage: floor PORT VALUE-SIZE (at least %d)", KEY_LENGTH);

    struct floor floor = {0};
    can_replies(&floor, (size_t)value_size);
    listen_on(&floor, (uint16_t)port);
    for (;;)
        take_turn(&floor);
}
