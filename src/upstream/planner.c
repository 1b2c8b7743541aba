#include "hearth/upstream/planner.h"

#include <math.h>
#include <stdio.h>

#include "hearth/base/clock.h"
#include "hearth/base/memory.h"
#include "hearth/upstream/tracking_memory.h"

/* A change empties the node's part of the tier, which takes a moment to fill again. */
#define SETTLING_TIME (1500 * MILLISECOND)
#define SHORTEST_HOLD (4 * SECOND)
#define LONGEST_HOLD (20 * SECOND)
/* A plan that lasts this long was no mistake. */
#define PROOF_TIME (15 * SECOND)
/* How much better, as a share of the baseline, another plan must promise to be. */
#define MARGIN 0.1
/* Tracking is chosen only if its memory would last for this many seconds of fills. */
#define TRACKING_SECONDS 5
enum {
    VOTES_NEEDED = 2
};

struct candidate {
    struct plan plan;
    double cost; /* what it spends, less what it saves */
};

/* Half of the limit, since the estimate may be out. */
double planner_allowance(const struct config *config, const struct rates *rates)
{
    return costs_baseline(rates) * config->upstream_overhead_limit / 200 + PLANNER_NEGLIGIBLE;
}

static double net(struct balance balance)
{
    return balance.spent - balance.saved;
}

static bool may_use(const struct situation *situation, enum feed_mode mode)
{
    if (mode == situation->first_mode)
        return true;
    return situation->config->invalidation == INVALIDATION_AUTO && mode != FEED_KEYSPACE &&
           !(situation->refused_modes & (1U << mode));
}

static bool has_tracking_room(const struct situation *situation)
{
    const double *own = situation->rates->own;
    double fills = own[TRAFFIC_FILLS] + own[TRAFFIC_OBSERVED_FILLS];
    double lasting = fmax(fills - own[TRAFFIC_OVERWRITTEN] - own[TRAFFIC_INVALIDATED], 0);
    return !situation->is_blind &&
           situation->tracking_room > (lasting * TRACKING_SECONDS + 1000) * TRACKED_KEY_SIZE;
}

static void consider(struct candidate *best, const struct situation *situation, struct plan plan,
                     double handicap)
{
    double cost = handicap +
                  net(costs_forecast(situation->rates, situation->mode, plan.mode, &plan.coverage));
    if (cost < best->cost)
        *best = (struct candidate){plan, cost};
}

/* The first mode, for all keys, is taken unless another plan is clearly cheaper. */
static struct candidate find_best(const struct situation *situation, double margin)
{
    static const enum feed_mode modes[] = {FEED_KEYSPACE, FEED_BROADCAST, FEED_TRACKING};
    struct candidate best = {.cost = INFINITY};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        struct plan plan = {.mode = modes[i]};
        double handicap = plan.mode == situation->first_mode ? 0 : margin / 2;
        if (!may_use(situation, plan.mode) ||
            (handicap > 0 && plan.mode == FEED_TRACKING && !has_tracking_room(situation)))
            continue;
        consider(&best, situation, plan, handicap);
        if (plan.mode != FEED_TRACKING &&
            !(plan.mode == FEED_KEYSPACE && situation->hears_all_events) &&
            costs_choose_prefixes(situation->rates, situation->mode, plan.mode, &plan.coverage))
            consider(&best, situation, plan, handicap + margin / 2);
    }
    return best;
}

static bool is_present(const struct planner *planner, const struct situation *situation,
                       const struct plan *plan)
{
    const struct coverage *present = &planner->plan.coverage;
    bool same = plan->mode == situation->mode && plan->coverage.count == present->count;
    for (size_t i = 0; same && i < present->count; i++)
        same = coverage_has(present, prefix_text(&plan->coverage.prefixes[i]));
    return same;
}

static bool is_configured(const struct planner *planner)
{
    return !planner->plan.is_aside && planner->plan.mode == FEED_NONE;
}

static double percent(double part, const struct rates *rates)
{
    return 100 * part / fmax(costs_baseline(rates), 1);
}

void planner_describe_prefixes(const struct coverage *coverage, char *text, size_t size)
{
    size_t length = 0;
    for (size_t i = 0; i < coverage->count && length + LONGEST_PREFIX + 2 < size; i++) {
        text[length++] = ' ';
        for (size_t at = 0; at < coverage->prefixes[i].length; at++) {
            char letter = coverage->prefixes[i].text[at];
            text[length++] = (char)(letter > ' ' && letter <= '~' ? letter : '?');
        }
    }
    text[length] = '\0';
}

static bool propose_aside(const struct situation *situation, double cost, struct plan *plan,
                          struct error *reason)
{
    *plan = (struct plan){.is_aside = true};
    if (costs_baseline(situation->rates) < cost)
        error_set(reason, "announcing its writes costs more than all of Hearth's requests");
    else
        error_set(reason, "caching adds %.0f%% to its work", percent(cost, situation->rates));
    error_set(
        reason,
        "%s, and it is busy; Hearth will cache again when that pays, or with "
        "upstream-overhead-limit off, and cache-keys can leave out keys that are often written",
        reason->text);
    return true;
}

static bool propose_best(const struct situation *situation, const struct candidate *best,
                         struct plan *plan, struct error *reason)
{
    char prefixes[160];
    planner_describe_prefixes(&best->plan.coverage, prefixes, sizeof prefixes);
    *plan = best->plan;
    error_set(reason, "%s%s%sit is the cheapest way, and should save about %.0f%% of the work",
              *prefixes ? "for keys under" : "", prefixes, *prefixes ? " " : "",
              fmax(percent(-best->cost, situation->rates), 0));
    return true;
}

/* Observing fills nothing, so only the feed has a cost. */
static bool review_observing(const struct planner *planner, const struct situation *situation,
                             struct plan *plan, struct error *reason)
{
    double allowance = planner_allowance(situation->config, situation->rates);
    double cost = costs_of_feed(situation->rates, situation->first_mode);
    if (!planner->plan.is_aside)
        return situation->is_busy && cost > allowance &&
               propose_aside(situation, cost, plan, reason);
    return cost < allowance / 2 || situation->rates->cpu + cost < PLANNER_BUSY / 2;
}

/* True if another plan would be better. */
static bool review_caching(const struct planner *planner, const struct situation *situation,
                           struct plan *plan, struct error *reason)
{
    const struct rates *rates = situation->rates;
    double first_cost =
        net(costs_forecast(rates, situation->mode, situation->first_mode, &plan->coverage));
    if (!situation->is_busy &&
        (is_configured(planner) || rates->cpu + first_cost < 0.8 * PLANNER_BUSY))
        return !is_configured(planner);

    double allowance = planner_allowance(situation->config, rates);
    double margin = MARGIN * costs_baseline(rates) + PLANNER_NEGLIGIBLE;
    struct candidate best = find_best(situation, margin);
    if (planner->plan.is_aside)
        return best.cost < allowance - margin && propose_best(situation, &best, plan, reason);

    struct balance present = costs_present(rates, situation->mode);
    if (!is_present(planner, situation, &best.plan) &&
        best.cost < fmin(net(present), allowance) - margin)
        return propose_best(situation, &best, plan, reason);
    /* Nothing is observed in tracking mode, so only stepping aside can show what would pay. */
    if (situation->mode != situation->first_mode &&
        rates->own[TRAFFIC_UNREGISTERED] > rates->own[TRAFFIC_HITS] / 4 + 1) {
        *plan = (struct plan){.is_aside = true};
        return !error_set(reason, "its tracking table has reached tracking-max-memory; Hearth will "
                                  "cache again when another way pays");
    }
    return situation->is_overdrawn && net(present) > allowance &&
           propose_aside(situation, net(present), plan, reason);
}

bool planner_review(struct planner *planner, const struct situation *situation,
                    struct random *random, uint64_t now)
{
    const struct config *config = situation->config;
    if (config->upstream_overhead_limit == CONFIG_NO_LIMIT || config->cache_mode == CACHE_OFF ||
        situation->first_mode == FEED_NONE || now < planner->changed_at + SETTLING_TIME)
        return false;
    struct plan plan = {0};
    struct error reason = {""};
    bool wanted = config->cache_mode == CACHE_OBSERVE
                      ? review_observing(planner, situation, &plan, &reason)
                      : review_caching(planner, situation, &plan, &reason);
    bool is_held = !plan.is_aside && now < planner->changed_at + planner->hold;
    planner->votes = wanted && !is_held ? planner->votes + 1 : 0;
    if (planner->votes < VOTES_NEEDED)
        return false;

    /* The jitter keeps a fleet from swinging together. */
    bool was_mistake = planner->changed_at && now < planner->changed_at + PROOF_TIME;
    uint64_t hold =
        was_mistake && 2 * planner->hold > SHORTEST_HOLD ? 2 * planner->hold : SHORTEST_HOLD;
    hold = hold < LONGEST_HOLD ? hold : LONGEST_HOLD;
    *planner = (struct planner){plan, reason, now, hold - random_below(random, hold / 4), 0};
    return true;
}
