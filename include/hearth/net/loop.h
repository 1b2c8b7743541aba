/*
 * One thread's event loop. A turn runs every ready event and then the deferred tasks, which is
 * where output is written and closed objects are freed. Only loop_post, loop_call and wakeup_send
 * may be used from other threads. Tasks, timers and wakeups are embedded in their owners.
 */
#ifndef HEARTH_NET_LOOP_H
#define HEARTH_NET_LOOP_H

#include <stdatomic.h>

#include "hearth/base/buffer.h"
#include "hearth/base/error.h"
#include "hearth/base/list.h"

struct event;
struct event_base;
struct loop;

typedef void loop_callback(void *context);

struct task {
    struct list place;
    loop_callback *run;
    void *context;
};

struct timer {
    struct event *event;
    loop_callback *run;
    void *context;
};

/* A task that any thread may ask for. It must outlast the loop's mail: see loop_settle. */
struct wakeup {
    struct loop *loop;
    struct task task;
    _Atomic bool posted;
};

struct loop *loop_create(struct error *error);
/* First runs what is still posted or deferred. */
void loop_destroy(struct loop *loop);
struct event_base *loop_base(const struct loop *loop);

void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);
/* Whether the calling thread is running it. */
bool loop_is_current(const struct loop *loop);
/* Whether the calling thread may use the loop: it is the loop's own, or the loop is not running. */
bool loop_is_callers(const struct loop *loop);
/* For a loop that has stopped: runs what is posted or deferred. False if nothing was posted. */
bool loop_settle(struct loop *loop);
/* Runs the deferred tasks now, for an owner that is about to free what they use. */
void loop_run_tasks(struct loop *loop);
/* Only those of task_defer, in the middle of a turn. For an event's handler, never a task. */
void loop_run_deferred(struct loop *loop);

/* `hook` runs after each turn. While it returns true the loop polls instead of sleeping. */
void loop_between_turns(struct loop *loop, bool (*hook)(void *context), void *context);

/* Has the loop's thread run `callback`, in the order of posting. */
void loop_post(struct loop *loop, loop_callback *callback, void *context);
/* The same, and waits until it has run. The loop must be running, in another thread. */
void loop_call(struct loop *loop, loop_callback *callback, void *context);

/* Idle connections hold no buffers: they borrow one, and return it when it is empty. */
void loop_lend_buffer(struct loop *loop, struct buffer *buffer);
void loop_return_buffer(struct loop *loop, struct buffer *buffer);
bool loop_has_spare_buffer(const struct loop *loop);

void task_init(struct task *task, loop_callback *run, void *context);
/* Runs the task once at the end of this turn, however often it is asked for. */
void task_defer(struct task *task, struct loop *loop);
/* The same, but after all that task_defer asked for, which may add to what it writes. */
void task_defer_last(struct task *task, struct loop *loop);
/* The same, but only after the next turn's events, so that long work lets others in. */
void task_yield(struct task *task, struct loop *loop);
void task_cancel(struct task *task);

void wakeup_init(struct wakeup *wakeup, struct loop *loop, loop_callback *run, void *context);
/* Has it run soon, and after this call. Many calls may lead to one run. */
void wakeup_send(struct wakeup *wakeup);

void timer_init(struct timer *timer, struct loop *loop, loop_callback *run, void *context);
/* Fires once. Starting it again moves it, even when it is due: for "at once", defer a task. */
void timer_start(struct timer *timer, uint64_t delay);
void timer_stop(struct timer *timer);
/* Harmless on a zeroed timer. */
void timer_free(struct timer *timer);

#endif
