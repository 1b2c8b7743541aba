#include "hearth/resp/slot.h"

enum {
    STRIDE = 8
};

/* For each byte, and each number of bytes that follow it: its share of CRC-16/XMODEM. */
static uint16_t shares[STRIDE][256];

/* The polynomial is sparse enough to fold a byte in with three shifts. */
static unsigned fold(unsigned sum, unsigned byte)
{
    unsigned folded = (sum >> 8) ^ byte;
    folded ^= folded >> 4;
    return ((sum << 8) ^ (folded << 12) ^ (folded << 5) ^ folded) & 0xffff;
}

/* Before main, so that threads only ever read them. */
__attribute__((constructor)) static void build_shares(void)
{
    for (unsigned byte = 0; byte < 256; byte++)
        for (unsigned after = 0, sum = fold(0, byte); after < STRIDE; after++, sum = fold(sum, 0))
            shares[after][byte] = (uint16_t)sum;
}

static unsigned checksum(struct slice bytes)
{
    const unsigned char *at = (const unsigned char *)bytes.data;
    unsigned sum = 0;
    size_t left = bytes.length;
    for (; left >= STRIDE; left -= STRIDE, at += STRIDE)
        sum = shares[7][at[0] ^ (sum >> 8)] ^ shares[6][at[1] ^ (sum & 0xff)] ^ shares[5][at[2]] ^
              shares[4][at[3]] ^ shares[3][at[4]] ^ shares[2][at[5]] ^ shares[1][at[6]] ^
              shares[0][at[7]];
    for (; left > 0; left--)
        sum = fold(sum, *at++);
    return sum;
}

int slot_of_key(struct slice key)
{
    const char *open = key.length ? memchr(key.data, '{', key.length) : NULL;
    const char *close = open ? memchr(open, '}', key.length - (size_t)(open - key.data)) : NULL;
    if (close && close > open + 1)
        key = (struct slice){open + 1, (size_t)(close - open - 1)};
    return (int)(checksum(key) % SLOT_COUNT);
}
