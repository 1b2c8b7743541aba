#include "hearth/tier/array.h"

#include <string.h>

#include "hearth/base/memory.h"

static size_t round_up_to_power(size_t value)
{
    return value <= 1 ? value : array_mask(value - 1) + 1;
}

static size_t page_count(size_t bytes)
{
    return (bytes + ARRAY_PAGE - 1) / ARRAY_PAGE;
}

/* The first page starts small, since most arrays stay so. */
static size_t first_page_size(size_t bytes)
{
    return bytes < ARRAY_PAGE ? round_up_to_power(bytes) : ARRAY_PAGE;
}

static size_t directory_size(size_t bytes)
{
    return round_up_to_power(page_count(bytes)) * sizeof(char *);
}

static void *resize(struct array *array, void *block, size_t old_size, size_t new_size)
{
    if (old_size == new_size)
        return block;
    array->memory -= memory_size(block);
    if (new_size == 0) {
        free(block);
        return NULL;
    }
    block = memory_resize(block, new_size);
    array->memory += memory_size(block);
    return block;
}

void *array_push(struct array *array, size_t size)
{
    size_t before = array->length++ * size;
    size_t after = before + size;
    size_t last = page_count(after) - 1;
    array->pages = resize(array, array->pages, directory_size(before), directory_size(after));
    if (last == 0)
        array->pages[0] = resize(array, before ? array->pages[0] : NULL, first_page_size(before),
                                 first_page_size(after));
    else if (last == page_count(before))
        array->pages[last] = resize(array, NULL, 0, ARRAY_PAGE);
    return memset(array_at(array, array->length - 1, size), 0, size);
}

/* `count` must not reach back beyond the last page. */
static void pop_many(struct array *array, size_t count, size_t size)
{
    size_t before = array->length * size;
    size_t after = before - count * size;
    size_t last = page_count(before) - 1;
    array->length -= count;
    if (last == 0)
        array->pages[0] =
            resize(array, array->pages[0], first_page_size(before), first_page_size(after));
    else if (last == page_count(after))
        array->pages[last] = resize(array, array->pages[last], ARRAY_PAGE, 0);
    array->pages = resize(array, array->pages, directory_size(before), directory_size(after));
}

void array_pop(struct array *array, size_t size)
{
    pop_many(array, 1, size);
}

void array_pop_page(struct array *array, size_t size)
{
    pop_many(array, (array->length - 1) % (ARRAY_PAGE / size) + 1, size);
}
