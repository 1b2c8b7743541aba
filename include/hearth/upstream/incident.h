/* Something wrong that lasts, and is logged once at its start and once at its end. A plain value.
 */
#ifndef HEARTH_UPSTREAM_INCIDENT_H
#define HEARTH_UPSTREAM_INCIDENT_H

#include "hearth/base/clock.h"
#include "hearth/base/error.h"

/* Zeroed, there is none. */
struct incident {
    uint64_t since;
    bool is_logged;
    struct error cause; /* as logged */
};

/* At each sign of it. True just once, when it has lasted for `patience`: the caller then logs it.
 */
static inline bool incident_note(struct incident *incident, const char *cause, uint64_t patience)
{
    uint64_t now = clock_now();
    incident->since = incident->since ? incident->since : now;
    if (incident->is_logged || now < incident->since + patience)
        return false;
    error_set(&incident->cause, "%s", cause);
    incident->is_logged = true;
    return true;
}

static inline double incident_seconds(const struct incident *incident)
{
    return (double)(clock_now() - incident->since) / SECOND;
}

#endif
