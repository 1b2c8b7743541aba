#include "hearth/net/loop.h"

#include <errno.h>
#include <event2/event.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "hearth/base/clock.h"

enum {
    SPARE_BUFFERS = 128,
    SPARE_BYTES = 2 * 1024 * 1024,
    LARGEST_SPARE = 512 * 1024
};

struct letter {
    struct list place;
    loop_callback *run;
    void *context;
    sem_t *done; /* for loop_call */
};

struct loop {
    struct event_base *base;
    _Atomic bool running;
    bool stopped;
    struct list deferred;
    struct list deferred_last;
    struct list yielded;
    bool (*between_turns)(void *context);
    void *between_turns_context;

    struct buffer spares[SPARE_BUFFERS];
    size_t spare_count;
    size_t spare_bytes;

    pthread_mutex_t mail_lock;
    struct list mail;
    int doorbell[2];
    struct event *doorbell_event;
};

static _Thread_local const struct loop *running_here;

static void deliver_mail(evutil_socket_t descriptor, short what, void *context)
{
    (void)what;
    struct loop *loop = context;
    char rings[64];
    if (read(descriptor, rings, sizeof rings) < 0 && errno != EAGAIN)
        return;

    struct list letters;
    pthread_mutex_lock(&loop->mail_lock);
    list_take(&letters, &loop->mail);
    pthread_mutex_unlock(&loop->mail_lock);
    LIST_EACH(letter, &letters, struct letter, place) {
        letter->run(letter->context);
        if (letter->done)
            sem_post(letter->done);
        free(letter);
    }
}

static void send_letter(struct loop *loop, struct letter content)
{
    struct letter *letter = memory_allocate(sizeof *letter);
    *letter = content;
    pthread_mutex_lock(&loop->mail_lock);
    bool first = list_is_empty(&loop->mail);
    list_append(&loop->mail, &letter->place);
    while (first && write(loop->doorbell[1], "", 1) < 0 && errno == EINTR)
        continue;
    pthread_mutex_unlock(&loop->mail_lock);
}

void loop_post(struct loop *loop, loop_callback *callback, void *context)
{
    send_letter(loop, (struct letter){.run = callback, .context = context});
}

void loop_call(struct loop *loop, loop_callback *callback, void *context)
{
    sem_t done;
    sem_init(&done, 0, 0);
    send_letter(loop, (struct letter){.run = callback, .context = context, .done = &done});
    while (sem_wait(&done) != 0)
        continue;
    sem_destroy(&done);
}

struct loop *loop_create(struct error *error)
{
    struct loop *loop = memory_zeroed(1, sizeof *loop);
    loop->base = event_base_new();
    if (!loop->base || pipe(loop->doorbell) != 0) {
        error_set(error, "cannot create an event loop: %s", strerror(errno));
        if (loop->base)
            event_base_free(loop->base);
        free(loop);
        return NULL;
    }
    list_init(&loop->deferred);
    list_init(&loop->deferred_last);
    list_init(&loop->yielded);
    list_init(&loop->mail);
    pthread_mutex_init(&loop->mail_lock, NULL);
    for (size_t i = 0; i < COUNT_OF(loop->doorbell); i++) {
        evutil_make_socket_nonblocking(loop->doorbell[i]);
        evutil_make_socket_closeonexec(loop->doorbell[i]);
    }
    loop->doorbell_event = memory_allocate(event_get_struct_event_size());
    event_assign(loop->doorbell_event, loop->base, loop->doorbell[0], EV_READ | EV_PERSIST,
                 deliver_mail, loop);
    event_add(loop->doorbell_event, NULL);
    return loop;
}

bool loop_settle(struct loop *loop)
{
    pthread_mutex_lock(&loop->mail_lock);
    bool has_mail = !list_is_empty(&loop->mail);
    pthread_mutex_unlock(&loop->mail_lock);
    deliver_mail(loop->doorbell[0], EV_READ, loop);
    loop_run_tasks(loop);
    return has_mail;
}

void loop_destroy(struct loop *loop)
{
    loop_settle(loop);
    event_del(loop->doorbell_event);
    free(loop->doorbell_event);
    event_base_free(loop->base);
    close(loop->doorbell[0]);
    close(loop->doorbell[1]);
    pthread_mutex_destroy(&loop->mail_lock);
    while (loop->spare_count)
        buffer_free(&loop->spares[--loop->spare_count]);
    free(loop);
}

struct event_base *loop_base(const struct loop *loop)
{
    return loop->base;
}

static bool run_first(struct list *queue)
{
    if (list_is_empty(queue))
        return false;
    struct task *task = CONTAINER_OF(queue->next, struct task, place);
    list_remove(&task->place);
    task->run(task->context);
    return true;
}

void loop_run_deferred(struct loop *loop)
{
    while (run_first(&loop->deferred))
        continue;
}

void loop_run_tasks(struct loop *loop)
{
    do
        loop_run_deferred(loop);
    while (run_first(&loop->deferred_last));
}

void loop_run(struct loop *loop)
{
    running_here = loop;
    loop->running = true;
    while (!loop->stopped) {
        bool busy = loop->between_turns && loop->between_turns(loop->between_turns_context);
        busy |= !list_is_empty(&loop->yielded) || !list_is_empty(&loop->deferred) ||
                !list_is_empty(&loop->deferred_last);
        event_base_loop(loop->base, busy ? EVLOOP_ONCE | EVLOOP_NONBLOCK : EVLOOP_ONCE);
        LIST_EACH(task, &loop->yielded, struct task, place) {
            list_remove(&task->place);
            list_append(&loop->deferred, &task->place);
        }
        loop_run_tasks(loop);
    }
    loop->running = false;
    loop->stopped = false;
    running_here = NULL;
}

bool loop_is_current(const struct loop *loop)
{
    return running_here == loop;
}

bool loop_is_callers(const struct loop *loop)
{
    return running_here == loop || !loop->running;
}

void loop_stop(struct loop *loop)
{
    loop->stopped = true;
}

void loop_between_turns(struct loop *loop, bool (*hook)(void *context), void *context)
{
    loop->between_turns = hook;
    loop->between_turns_context = context;
}

bool loop_has_spare_buffer(const struct loop *loop)
{
    return loop->spare_count > 0;
}

void loop_lend_buffer(struct loop *loop, struct buffer *buffer)
{
    if (buffer->data || loop->spare_count == 0)
        return;
    *buffer = loop->spares[--loop->spare_count];
    loop->spare_bytes -= buffer->capacity;
}

void loop_return_buffer(struct loop *loop, struct buffer *buffer)
{
    if (!buffer->data)
        return;
    if (loop->spare_count == SPARE_BUFFERS || buffer->capacity > LARGEST_SPARE ||
        loop->spare_bytes + buffer->capacity > SPARE_BYTES) {
        buffer_free(buffer);
        return;
    }
    loop->spares[loop->spare_count++] = (struct buffer){buffer->data, 0, 0, buffer->capacity};
    loop->spare_bytes += buffer->capacity;
    *buffer = (struct buffer){0};
}

void task_init(struct task *task, loop_callback *run, void *context)
{
    list_init(&task->place);
    task->run = run;
    task->context = context;
}

static void enqueue(struct task *task, struct list *queue)
{
    if (list_is_empty(&task->place))
        list_append(queue, &task->place);
}

void task_defer(struct task *task, struct loop *loop)
{
    enqueue(task, &loop->deferred);
}

void task_defer_last(struct task *task, struct loop *loop)
{
    enqueue(task, &loop->deferred_last);
}

void task_yield(struct task *task, struct loop *loop)
{
    enqueue(task, &loop->yielded);
}

void task_cancel(struct task *task)
{
    list_remove(&task->place);
}

void wakeup_init(struct wakeup *wakeup, struct loop *loop, loop_callback *run, void *context)
{
    *wakeup = (struct wakeup){.loop = loop};
    task_init(&wakeup->task, run, context);
}

static void receive_wakeup(void *context)
{
    struct wakeup *wakeup = context;
    atomic_exchange(&wakeup->posted, false);
    task_defer(&wakeup->task, wakeup->loop);
}

void wakeup_send(struct wakeup *wakeup)
{
    if (running_here == wakeup->loop)
        task_defer(&wakeup->task, wakeup->loop);
    else if (!atomic_exchange(&wakeup->posted, true))
        loop_post(wakeup->loop, receive_wakeup, wakeup);
}

static void fire_timer(evutil_socket_t descriptor, short what, void *context)
{
    (void)descriptor;
    (void)what;
    struct timer *timer = context;
    timer->run(timer->context);
}

void timer_init(struct timer *timer, struct loop *loop, loop_callback *run, void *context)
{
    *timer = (struct timer){memory_allocate(event_get_struct_event_size()), run, context};
    event_assign(timer->event, loop->base, -1, 0, fire_timer, timer);
}

void timer_start(struct timer *timer, uint64_t delay)
{
    struct timeval when = {(time_t)(delay / SECOND), (suseconds_t)(delay % SECOND / MICROSECOND)};
    event_add(timer->event, &when);
}

void timer_stop(struct timer *timer)
{
    event_del(timer->event);
}

void timer_free(struct timer *timer)
{
    if (timer->event)
        event_del(timer->event);
    free(timer->event);
    timer->event = NULL;
}
