/*
 * Every figure that Hearth reports about itself, declared once. INFO, /metrics and the status
 * page are three ways to print this one list.
 */
#ifndef HEARTH_ADMIN_STATS_H
#define HEARTH_ADMIN_STATS_H

#include "hearth/admin/snapshot.h"

/* The version of Redis whose INFO and commands the admin port follows. */
#define STATS_REDIS_VERSION "7.0.0"

enum figure_kind {
    FIGURE_TEXT,
    FIGURE_COUNTER,
    FIGURE_GAUGE
};

struct figure {
    const char *section; /* of INFO; a section's figures are next to each other */
    const char *name;    /* in INFO; NULL if it is only a metric */
    enum figure_kind kind;
    const char *text;
    double value;
    int decimals;       /* that INFO shows */
    const char *metric; /* without "hearth_" and "_total"; NULL if it is no metric */
    const char *help;
    bool milliseconds; /* in INFO, where a metric has seconds */
    bool is_reason;    /* a share of its metric, labelled with what follows the name's first _ */
};

typedef void figure_visitor(const struct figure *figure, void *context);

/* A figure lasts only for its visit. */
void stats_visit(const struct snapshot *snapshot, figure_visitor *visit, void *context);

#endif
