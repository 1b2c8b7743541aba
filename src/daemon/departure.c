#include "hearth/daemon/departure.h"

#define POLL_INTERVAL (10 * MILLISECOND)
#define LAST_CALL_TIME (250 * MILLISECOND)
#define PARTING_TIME SECOND

static void enter(struct departure *departure, enum departure_stage stage, uint64_t time)
{
    departure->stage = stage;
    departure->deadline = clock_now() + time;
    timer_start(&departure->timer, 0);
}

void departure_drain(struct departure *departure)
{
    if (departure->stage == DEPARTURE_DRAIN)
        return;
    log_write(LOG_NOTICE, "shutting down: finishing the requests in flight");
    departure->handler->close_ports(departure->owner);
    enter(departure, DEPARTURE_DRAIN, departure->timeout);
}

static void end_stage(struct departure *departure, size_t clients)
{
    switch (departure->stage) {
    case DEPARTURE_LAST_CALL:
        departure->handler->close_admin_sessions(departure->owner);
        enter(departure, DEPARTURE_LINGER, departure->timeout);
        break;
    case DEPARTURE_LINGER:
        log_write(LOG_NOTICE, "shutdown-timeout has passed: closing clients between requests: %zu",
                  clients);
        enter(departure, DEPARTURE_PART, PARTING_TIME);
        break;
    case DEPARTURE_DRAIN:
        log_write(LOG_WARNING, "closing clients that are still waiting for replies: %zu", clients);
        loop_stop(departure->loop);
        break;
    default:
        departure_drain(departure);
    }
}

static void advance(void *context)
{
    struct departure *departure = context;
    if (departure->stage == DEPARTURE_PART)
        workers_close_resting(departure->workers);
    else if (departure->stage == DEPARTURE_DRAIN)
        workers_drain(departure->workers);
    size_t clients = workers_count_clients(departure->workers);
    if (clients == 0 && departure->stage >= DEPARTURE_LINGER)
        loop_stop(departure->loop);
    else if (clock_now() >= departure->deadline)
        end_stage(departure, clients);
    else
        timer_start(&departure->timer, POLL_INTERVAL);
}

void departure_init(struct departure *departure, struct loop *loop, struct workers *workers,
                    const struct departure_handler *handler, void *owner)
{
    *departure =
        (struct departure){.loop = loop, .workers = workers, .handler = handler, .owner = owner};
    timer_init(&departure->timer, loop, advance, departure);
}

void departure_free(struct departure *departure)
{
    timer_free(&departure->timer);
}

void departure_stop(struct departure *departure, uint64_t delay, uint64_t timeout)
{
    departure->timeout = timeout;
    if (delay == 0) {
        departure_drain(departure);
        return;
    }
    log_write(LOG_NOTICE, "asked to stop: serving for %g s more, which is shutdown-delay",
              (double)delay / SECOND);
    enter(departure, DEPARTURE_DELAY, delay);
}

void departure_retire(struct departure *departure, uint64_t timeout)
{
    departure->timeout = timeout;
    enter(departure, DEPARTURE_LAST_CALL, LAST_CALL_TIME);
}

void departure_hurry(struct departure *departure)
{
    if (departure->stage == DEPARTURE_DRAIN)
        departure->deadline = clock_now();
    departure_drain(departure);
}
