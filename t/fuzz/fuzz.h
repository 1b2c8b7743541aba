/*
 * Each fuzz_*.c defines the entry point below. With --enable-fuzzer, libFuzzer calls it; otherwise
 * main.c does, once for each file that it is given. A broken rule aborts, as a crash would.
 */
#ifndef HEARTH_TEST_FUZZ_H
#define HEARTH_TEST_FUZZ_H

#include <stdio.h>
#include <stdlib.h>

#include "hearth/base/memory.h"
#include "hearth/base/slice.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition)                                                                         \
    ((condition)                                                                                   \
         ? (void)0                                                                                 \
         : (fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition), abort()))

static inline bool fuzz_lies_within(struct slice part, struct slice whole)
{
    return part.length == 0 ||
           (part.data >= whole.data && part.data + part.length <= whole.data + whole.length);
}

/* With no byte to spare, so that ASan sees a read past the end. The caller frees it. */
static inline char *fuzz_exact_copy(const char *data, size_t length)
{
    return memcpy(memory_allocate(length), data, length);
}

/* How many bytes arrive at a time in a slow delivery: one, unless that would take too long. */
static inline size_t fuzz_trickle(size_t size)
{
    return 1 + size / 256;
}

#endif
