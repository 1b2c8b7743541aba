#include "hearth/resp/slot.h"

/* CRC-16/XMODEM. Its polynomial is sparse enough to fold a byte in with three shifts. */
static unsigned checksum(struct slice bytes)
{
    unsigned sum = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        unsigned folded = (sum >> 8) ^ (unsigned char)bytes.data[i];
        folded ^= folded >> 4;
        sum = ((sum << 8) ^ (folded << 12) ^ (folded << 5) ^ folded) & 0xffff;
    }
    return sum;
}

int slot_of_key(struct slice key)
{
    struct slice rest = key;
    slice_split(&rest, '{');
    size_t after_brace = rest.length;
    struct slice tag = slice_split(&rest, '}');
    bool tagged = tag.length > 0 && tag.length < after_brace;
    return (int)(checksum(tagged ? tag : key) % SLOT_COUNT);
}
