#include "hearth/net/resolver.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <netdb.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

/*
 * The thread and the loop share nothing but a pair of sockets, over which the answer travels as
 * one packet. So a lookup can be cancelled at any time, by closing the loop's end.
 */
struct question {
    struct address address;
    int descriptor;
};

struct lookup {
    struct event answered;
    resolver_callback *callback;
    void *context;
};

static void *ask_system(void *context)
{
    struct question *question = context;
    struct resolution resolution;
    memset(&resolution, 0, sizeof resolution);
    char port[8];
    snprintf(port, sizeof port, "%u", question->address.port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int status = getaddrinfo(question->address.host, port, &hints, &found);
    if (status != 0)
        error_set(&resolution.error, "cannot resolve the name: %s", gai_strerror(status));

    for (struct addrinfo *one = found; one && resolution.count < COUNT_OF(resolution.addresses);
         one = one->ai_next) {
        struct socket_address *address = &resolution.addresses[resolution.count++];
        memcpy(&address->storage, one->ai_addr, one->ai_addrlen);
        address->length = one->ai_addrlen;
    }
    if (found)
        freeaddrinfo(found);
    send(question->descriptor, &resolution, sizeof resolution, MSG_NOSIGNAL);
    close(question->descriptor);
    free(question);
    return NULL;
}

void resolver_cancel(struct lookup *lookup)
{
    event_del(&lookup->answered);
    close(event_get_fd(&lookup->answered));
    free(lookup);
}

static void on_answer(evutil_socket_t descriptor, short what, void *context)
{
    (void)what;
    struct lookup *lookup = context;
    struct resolution resolution;
    if (recv(descriptor, &resolution, sizeof resolution, 0) != sizeof resolution) {
        resolution.count = 0;
        error_set(&resolution.error, "the resolver gave no answer");
    }
    lookup->callback(lookup->context, &resolution);
    resolver_cancel(lookup);
}

struct lookup *resolver_start(struct loop *loop, const struct address *address,
                              resolver_callback *callback, void *context, struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0) {
        error_set(error, "cannot resolve the name: %s", strerror(errno));
        return NULL;
    }
    struct question *question = memory_allocate(sizeof *question);
    *question = (struct question){*address, ends[1]};
    pthread_t thread;
    int problem = pthread_create(&thread, NULL, ask_system, question);
    if (problem) {
        error_set(error, "cannot resolve the name: %s", strerror(problem));
        close(ends[0]);
        close(ends[1]);
        free(question);
        return NULL;
    }
    pthread_detach(thread);

    struct lookup *lookup = memory_allocate(sizeof *lookup);
    *lookup = (struct lookup){.callback = callback, .context = context};
    event_assign(&lookup->answered, loop_base(loop), ends[0], EV_READ, on_answer, lookup);
    event_add(&lookup->answered, NULL);
    return lookup;
}
