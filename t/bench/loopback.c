#include "loopback.h"

#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "hearth/base/clock.h"

static struct sockaddr_in address_of(uint16_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

static void send_at_once(int descriptor)
{
    int on = 1;
    if (setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) < 0)
        err(EXIT_FAILURE, "TCP_NODELAY");
}

int loopback_listen(uint16_t port)
{
    struct sockaddr_in address = address_of(port);
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) < 0 ||
        listen(listener, SOMAXCONN) < 0)
        err(EXIT_FAILURE, "cannot listen on port %u", port);
    return listener;
}

int loopback_connect(uint16_t port)
{
    struct sockaddr_in address = address_of(port);
    /* Closing with a reset leaves no port in TIME_WAIT, or a few runs would use them all up. */
    struct linger reset = {.l_onoff = 1, .l_linger = 0};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 || setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &reset, sizeof reset) < 0 ||
        connect(descriptor, (struct sockaddr *)&address, sizeof address) < 0)
        err(EXIT_FAILURE, "cannot connect to port %u", port);
    send_at_once(descriptor);
    return descriptor;
}

void loopback_never_block(int descriptor)
{
    if (fcntl(descriptor, F_SETFL, O_NONBLOCK) < 0)
        err(EXIT_FAILURE, "fcntl");
}

int loopback_accept(int listener)
{
    int descriptor = accept(listener, NULL, NULL);
    if (descriptor < 0) {
        if (errno != EAGAIN)
            err(EXIT_FAILURE, "cannot accept a connection");
        return descriptor;
    }
    loopback_never_block(descriptor);
    send_at_once(descriptor);
    return descriptor;
}

int alarm_create(int poller, void *pointer)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = pointer};
    int alarm = timerfd_create(CLOCK_BOOTTIME, 0); /* clock_now's, on Linux */
    if (alarm < 0 || epoll_ctl(poller, EPOLL_CTL_ADD, alarm, &event) < 0)
        err(EXIT_FAILURE, "cannot make a timer");
    return alarm;
}

void alarm_set(int alarm, uint64_t instant)
{
    struct itimerspec setting = {0};
    if (instant != NEVER)
        setting.it_value = (struct timespec){(time_t)(instant / SECOND), (long)(instant % SECOND)};
    if (timerfd_settime(alarm, TFD_TIMER_ABSTIME, &setting, NULL) < 0)
        err(EXIT_FAILURE, "timerfd_settime");
}
