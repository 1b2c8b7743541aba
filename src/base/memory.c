#include "hearth/base/memory.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#ifdef HAVE_JEMALLOC
#include <jemalloc/jemalloc.h>
#else
#include <malloc.h>
#endif

static void *checked(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "hearth: out of memory allocating %zu bytes\n", size);
        abort();
    }
    return block;
}

void *memory_allocate(size_t size)
{
    return checked(malloc(size ? size : 1), size);
}

void *memory_zeroed(size_t count, size_t size)
{
    return checked(calloc(count ? count : 1, size), count * size);
}

void *memory_aligned(size_t alignment, size_t size)
{
    return memset(checked(aligned_alloc(alignment, size), size), 0, size);
}

void *memory_resize(void *block, size_t size)
{
    return checked(realloc(block, size ? size : 1), size);
}

size_t memory_size(const void *block)
{
    return block ? malloc_usable_size((void *)block) : 0;
}

static size_t resident_bytes(void)
{
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file)
        return 0;
    const char *pages = fgets(line, sizeof line, file) ? strchr(line, ' ') : NULL;
    fclose(file);
    return pages ? strtoul(pages, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE) : 0;
}

#ifdef HAVE_JEMALLOC

/* Give freed pages back within two seconds rather than the default ten. */
const char *malloc_conf = "dirty_decay_ms:2000,muzzy_decay_ms:0";

void memory_start(void)
{
    bool enable = true;
    mallctl("background_thread", NULL, NULL, &enable, sizeof enable);
}

static size_t statistic(const char *name)
{
    size_t value = 0;
    size_t size = sizeof value;
    mallctl(name, &value, &size, NULL, 0);
    return value;
}

struct memory_report memory_report(void)
{
    uint64_t refresh = 1;
    mallctl("epoch", NULL, NULL, &refresh, sizeof refresh);
    return (struct memory_report){statistic("stats.allocated"), statistic("stats.active"),
                                  resident_bytes()};
}

const char *memory_allocator_name(void)
{
    return "jemalloc";
}

#else

void memory_start(void)
{
}

struct memory_report memory_report(void)
{
    size_t resident = resident_bytes();
    return (struct memory_report){resident, resident, resident};
}

const char *memory_allocator_name(void)
{
    return "libc";
}

#endif
