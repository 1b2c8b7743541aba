#include "hearth/tier/forecast.h"

static float band_width(unsigned band)
{
    return band < 2 << SUB ? 1 : (float)(1U << ((band >> SUB) - 1));
}

static void update_class(struct life_table *table, float rent, float keep)
{
    float chance[FORECAST_BANDS];
    float ended = 0;
    for (unsigned band = 0; band < FORECAST_BANDS; band++)
        ended += table->read[band] + table->lost[band];
    float waiting = table->begun > ended ? table->begun : ended;
    for (unsigned band = 0; band < FORECAST_BANDS; band++) {
        chance[band] = (table->read[band] + 0.1F) / (waiting - table->lost[band] / 2 + 1);
        waiting -= table->read[band] + table->lost[band];
        if (waiting < 0)
            waiting = 0;
        table->read[band] *= keep;
        table->lost[band] *= keep;
    }
    table->begun *= keep;
    for (unsigned from = 0; from < FORECAST_BANDS; from++) {
        float hits = 0, time = 0, alive = 1, best = 0, gain = 0;
        for (unsigned band = from; band < FORECAST_BANDS; band++) {
            hits += alive * chance[band];
            time += alive * band_width(band) * (1 - chance[band] / 2);
            alive *= 1 - chance[band];
            if (hits > best * time)
                best = hits / time;
            if (hits - rent * time > gain)
                gain = hits - rent * time;
        }
        table->worth[from] = best;
        if (from == 0)
            table->repays_fill = gain > 0.02F;
    }
}

void forecast_update(struct forecast *forecast, float rent, float keep)
{
    for (unsigned class = 0; class < FORECAST_CLASSES; class ++)
        update_class(&forecast->classes[class], rent, keep);
}
