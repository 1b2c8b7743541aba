/* The commands and replies by which a fetch learns when a hash's fields expire. Holds no state. */
#ifndef HEARTH_PROXY_READ_FIELD_TTL_H
#define HEARTH_PROXY_READ_FIELD_TTL_H

#include "hearth/base/buffer.h"

/* Writes an HPTTL for the fields that are in `names` as RESP strings, every `stride`-th one. */
void field_ttl_write_question(struct buffer *out, struct slice key, struct slice names,
                              size_t count, size_t stride);

/* The deadline that a PTTL or an HPTTL element sets, counted from when it was sent. */
uint64_t field_ttl_deadline(int64_t milliseconds, uint64_t sent_at);
/* The earliest in an HPTTL reply. If `must_exist`, a missing field makes it zero. */
uint64_t field_ttl_earliest_deadline(struct slice reply, uint64_t sent_at, bool must_exist);

#endif
