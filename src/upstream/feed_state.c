#include "hearth/upstream/feed_state.h"

#include "hearth/upstream/tracking_memory.h"

enum {
    SURVEY_AFTER_KEYS = 256
};

struct feed_state *feed_state_create(struct wakeup *attention)
{
    struct feed_state *state = memory_aligned(alignof(struct feed_state), sizeof *state);
    state->attention = attention;
    state->seems_alive = true;
    state->misses_for_work = state->misses_for_memory = 1;
    state->share_kept = 1;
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

void feed_state_signal(struct feed_state *state, _Atomic bool *flag)
{
    *flag = true;
    wakeup_send(state->attention);
}

bool feed_state_register(struct feed_state *state, size_t key_length)
{
    int64_t size = (int64_t)(TRACKED_KEY_SIZE + key_length);
    int64_t before = state->tracking_grant;
    do {
        if (before < size)
            return false;
    } while (!atomic_compare_exchange_weak(&state->tracking_grant, &before, before - size));
    state->registered_key_bytes += key_length;
    /* The next grant is asked for well before this one runs out. */
    if (state->registered_keys++ % SURVEY_AFTER_KEYS == 0 || before < 2 * size)
        feed_state_signal(state, &state->survey_wanted);
    return true;
}

void feed_state_add_traffic(struct feed_state *state, struct traffic *traffic)
{
    pthread_mutex_lock(&state->lock);
    traffic_move(&state->traffic, traffic);
    state->has_traffic = true;
    pthread_mutex_unlock(&state->lock);
    if (state->is_resting)
        feed_state_signal(state, &state->waking_wanted);
}

void feed_state_take_traffic(struct feed_state *state, struct traffic *traffic)
{
    pthread_mutex_lock(&state->lock);
    traffic_move(traffic, &state->traffic);
    state->has_traffic = false;
    pthread_mutex_unlock(&state->lock);
}

struct coverage feed_state_coverage(struct feed_state *state)
{
    pthread_mutex_lock(&state->lock);
    struct coverage coverage = state->coverage;
    pthread_mutex_unlock(&state->lock);
    return coverage;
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
    report.is_resting = state->is_resting;
    report.serves = state->seems_alive && !state->is_unwell;
    report.feed_up = view.audited_at != 0;
    report.lease = feed_view_is_leased(&view, now, lease) ? view.audited_at + lease - now : 0;
    return report;
}
