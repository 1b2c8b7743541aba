/* Sockets on 127.0.0.1 and alarms, for the benchmark's programs. Any fault ends the program. */
#ifndef HEARTH_BENCH_LOOPBACK_H
#define HEARTH_BENCH_LOOPBACK_H

#include <stdint.h>

/* These two block, until loopback_never_block. */
int loopback_listen(uint16_t port);
int loopback_connect(uint16_t port);
void loopback_never_block(int descriptor);
/* Never blocks. Negative if a listener that does not block has nobody waiting. */
int loopback_accept(int listener);

/* A timer in the epoll set, with `pointer` as its events'. Unlike epoll's own, it has no slack. */
int alarm_create(int poller, void *pointer);
/* For an instant of clock_now, or NEVER. This also ends the event of one that has rung. */
void alarm_set(int alarm, uint64_t instant);

#endif
