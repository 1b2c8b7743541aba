#include "hearth/daemon/predecessors.h"

#include <event2/event.h>
#include <unistd.h>

struct lifeline {
    struct list place;
    struct predecessors *predecessors;
    struct event *event;
};

struct predecessors {
    struct list lifelines;
    loop_callback *gone;
    void *context;
};

static void drop(struct lifeline *lifeline)
{
    int descriptor = event_get_fd(lifeline->event);
    event_free(lifeline->event);
    close(descriptor);
    list_remove(&lifeline->place);
    free(lifeline);
}

/* Nothing is ever sent this way, so there is something to read only at the end. */
static void on_ended(int descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct predecessors *predecessors = ((struct lifeline *)context)->predecessors;
    drop(context);
    if (!predecessors_remain(predecessors))
        predecessors->gone(predecessors->context);
}

static void watch(struct predecessors *predecessors, struct loop *loop, int descriptor)
{
    struct lifeline *lifeline = memory_zeroed(1, sizeof *lifeline);
    lifeline->predecessors = predecessors;
    lifeline->event = event_new(loop_base(loop), descriptor, EV_READ, on_ended, lifeline);
    if (!lifeline->event || event_add(lifeline->event, NULL) != 0)
        abort(); /* out of memory */
    list_append(&predecessors->lifelines, &lifeline->place);
}

struct predecessors *predecessors_watch(struct loop *loop, const struct handover *handover,
                                        loop_callback *gone, void *context)
{
    struct predecessors *predecessors = memory_allocate(sizeof *predecessors);
    *predecessors = (struct predecessors){.gone = gone, .context = context};
    list_init(&predecessors->lifelines);
    if (handover->parent)
        watch(predecessors, loop, handover->parent);
    for (size_t i = 0; i < handover->elder_count; i++)
        watch(predecessors, loop, handover->elders[i]);
    return predecessors;
}

void predecessors_free(struct predecessors *predecessors)
{
    if (!predecessors)
        return;
    LIST_EACH(lifeline, &predecessors->lifelines, struct lifeline, place)
        drop(lifeline);
    free(predecessors);
}

bool predecessors_remain(const struct predecessors *predecessors)
{
    return !list_is_empty(&predecessors->lifelines);
}

void predecessors_share(const struct predecessors *predecessors, struct handover *handover)
{
    LIST_EACH(lifeline, &predecessors->lifelines, struct lifeline, place)
        handover_add_elder(handover, event_get_fd(lifeline->event));
}
