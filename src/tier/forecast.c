#include "hearth/tier/forecast.h"

#include <stddef.h>

static const float kept_per_update = 0.97F;
static const float negligible_count = 0.001F;
/* With few waits to go by, a level is assumed to be like the one below. */
static const float prior_waits = 4;
static const float first_level_chance = 0.001F;
/* In hits. Far below the true cost, which would trade hit ratio for fewer fills. */
static const float fill_cost = 0.05F;
/* In hits per level. It keeps a hot set through a scan, when nothing at all is read again. */
static const float benefit_of_doubt = 0.01F;

static float larger(float left, float right)
{
    return left > right ? left : right;
}

static float band_width(unsigned band)
{
    return band < 4 ? 1 : (float)(1U << (band / 2 - 1));
}

/* Without this delay, waits that have only just begun would count as never ending. */
static void mature(struct life_table *table, float elapsed)
{
    float arriving = table->begun;
    for (unsigned band = 0; band < FORECAST_BANDS; band++) {
        float share = elapsed / larger(band_width(band), elapsed);
        table->matured[band] += (arriving - table->matured[band]) * share;
        arriving = table->matured[band];
    }
}

/* Turns the level below's chances into this level's: that a wait reaching a band ends in it. */
static void estimate_chances(const struct life_table *table, float chances[FORECAST_BANDS])
{
    float unread = 1;
    for (unsigned band = 0; band < FORECAST_BANDS; band++) {
        float read = table->read[band];
        float waiting = larger(table->matured[band] * unread, read);
        chances[band] = (read + prior_waits * chances[band]) / (waiting + prior_waits);
        chances[band] = larger(chances[band], 1e-9F);
        unread *= 1 - read / (waiting + negligible_count);
    }
}

/* The best ratio of hits, less `cost`, to time, over every age at which one might give up. */
static float best_rate(const float chances[FORECAST_BANDS], unsigned first, float cost)
{
    float hits = -cost;
    float time = 0;
    float unread = 1;
    float best = 0;
    for (unsigned band = first; band < FORECAST_BANDS && unread > negligible_count; band++) {
        /* On average, a reply is already halfway through its present band. */
        float width = band == first && band > 0 ? band_width(band) / 2 : band_width(band);
        hits += unread * chances[band];
        time += unread * width * (1 - chances[band] / 2);
        unread *= 1 - chances[band];
        if (hits > best * time)
            best = hits / time;
    }
    return best;
}

/* A level is always worth a little more than the one below, whatever the counts say. */
static void appraise(struct life_table *table, const struct life_table *below,
                     const float chances[FORECAST_BANDS])
{
    table->fill_worth = larger(best_rate(chances, 0, fill_cost), below ? below->fill_worth : 0);
    float age = 0;
    for (unsigned band = 0; band < FORECAST_BANDS; band++) {
        float least = below ? below->worth[band] + benefit_of_doubt / (age + FORECAST_TURNOVER) : 0;
        table->worth[band] = larger(best_rate(chances, band, 0), least);
        age += band_width(band);
    }
}

/* Counts end at zero rather than as denormal numbers, which are slow. */
static float faded(float count)
{
    return count > negligible_count ? count * kept_per_update : 0;
}

static void fade(struct life_table *table)
{
    table->begun = faded(table->begun);
    for (unsigned band = 0; band < FORECAST_BANDS; band++) {
        table->read[band] = faded(table->read[band]);
        if (table->matured[band] < negligible_count)
            table->matured[band] = 0;
    }
}

void forecast_update(struct forecast *forecast, unsigned elapsed)
{
    float chances[FORECAST_BANDS];
    for (unsigned band = 0; band < FORECAST_BANDS; band++)
        chances[band] = first_level_chance;
    for (unsigned level = 0; level < FORECAST_LEVELS; level++) {
        struct life_table *table = &forecast->levels[level];
        mature(table, (float)elapsed);
        estimate_chances(table, chances);
        appraise(table, level > 0 ? table - 1 : NULL, chances);
        fade(table);
    }
}
