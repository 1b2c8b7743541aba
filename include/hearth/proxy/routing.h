/* The two kinds of `struct routing`: for one server, and for a cluster. */
#ifndef HEARTH_PROXY_ROUTING_H
#define HEARTH_PROXY_ROUTING_H

#include "hearth/proxy/core/worker.h"

const struct routing *routing_of(const struct topology *topology);

#endif
