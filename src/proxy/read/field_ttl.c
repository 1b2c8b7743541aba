#include "hearth/proxy/read/field_ttl.h"

#include "hearth/base/clock.h"
#include "hearth/resp/reader.h"
#include "hearth/resp/writer.h"

enum {
    NO_TTL = -1
};

void field_ttl_write_question(struct buffer *out, struct slice key, struct slice names,
                              size_t count, size_t stride)
{
    resp_write_array(out, 4 + count);
    resp_write_bulk(out, SLICE("HPTTL"));
    resp_write_bulk(out, key);
    resp_write_bulk(out, SLICE("FIELDS"));
    resp_write_bulk_integer(out, (int64_t)count);
    for (size_t i = 0; i < count * stride; i++) {
        struct slice name = resp_read(&names).text;
        if (i % stride == 0)
            resp_write_bulk(out, name);
    }
}

/* The server rounds its clock down, so the answer can be a millisecond too generous. */
uint64_t field_ttl_deadline(int64_t milliseconds, uint64_t sent_at)
{
    return milliseconds < 0 ? NEVER : clock_after(sent_at, milliseconds - 1);
}

uint64_t field_ttl_earliest_deadline(struct slice reply, uint64_t sent_at, bool must_exist)
{
    struct resp_value header = resp_read(&reply);
    uint64_t earliest = header.type == RESP_AGGREGATE ? NEVER : 0;
    for (int64_t i = 0; i < header.number && earliest; i++) {
        struct resp_value ttl = resp_read(&reply);
        bool unusable = ttl.type != RESP_INTEGER || (must_exist && ttl.number < NO_TTL);
        uint64_t deadline = unusable ? 0 : field_ttl_deadline(ttl.number, sent_at);
        earliest = deadline < earliest ? deadline : earliest;
    }
    return earliest;
}
