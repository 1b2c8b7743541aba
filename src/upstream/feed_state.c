#include "hearth/upstream/feed_state.h"

struct feed_state *feed_state_create(struct wakeup *attention)
{
    struct feed_state *state = memory_zeroed(1, sizeof *state);
    state->attention = attention;
    state->seems_alive = true;
    pthread_mutex_init(&state->lock, NULL);
    return feed_state_hold(state);
}

struct feed_state *feed_state_hold(struct feed_state *state)
{
    state->references++;
    return state;
}

void feed_state_release(struct feed_state *state)
{
    if (!state || --state->references > 0)
        return;
    pthread_mutex_destroy(&state->lock);
    free(state);
}

void feed_state_request_fence(struct feed_state *state, uint64_t time)
{
    clock_raise(&state->fence_wanted, time);
    wakeup_send(state->attention);
}

struct feed_location feed_state_location(struct feed_state *state)
{
    pthread_mutex_lock(&state->lock);
    struct feed_location location = state->location;
    pthread_mutex_unlock(&state->lock);
    return location;
}

struct node_report feed_state_report(struct feed_state *state, uint64_t lease)
{
    struct feed_view view = feed_state_view(state);
    pthread_mutex_lock(&state->lock);
    struct node_report report = state->report;
    pthread_mutex_unlock(&state->lock);
    uint64_t now = clock_now();
    report.mode = feed_mode_name(view.mode);
    report.feed_up = view.audited_at != 0;
    report.lease = feed_view_is_leased(&view, now, lease) ? view.audited_at + lease - now : 0;
    return report;
}
