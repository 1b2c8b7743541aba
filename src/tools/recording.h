/*
 * Turns MONITOR's commands into what the proxy would have done with them, by the proxy's own table
 * of commands. recording_start makes one, and recording_end frees it.
 */
#ifndef HEARTH_TOOLS_RECORDING_H
#define HEARTH_TOOLS_RECORDING_H

#include "monitor.h"
#include "trace.h"

struct recording *recording_start(const struct config *config, trace_visitor *visit, void *context);
/* Its time is no earlier than the last one's. */
void recording_add(struct recording *recording, const struct monitor_line *line);
struct trace_summary recording_end(struct recording *recording);

#endif
