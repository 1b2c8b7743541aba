#include "hearth/tier/family.h"

struct entry *family_create(struct slice name, uint16_t scope, uint64_t now)
{
    size_t room = _Alignof(struct family) - 1 + sizeof(struct family);
    struct entry *key = entry_allocate(name, scope, room, now);
    key->is_family = true;
    struct family *family = family_of(key);
    *family = (struct family){.key = key};
    list_init(&family->large);
    return key;
}

void family_each(struct entry *key, void (*visit)(void *context, struct holding holding),
                 void *context)
{
    if (!key->is_family) {
        visit(context, (struct holding){key, key});
        return;
    }
    const struct table *variants = &family_of(key)->variants;
    for (size_t i = 0; i < variants->buckets.length; i++)
        for (struct entry *variant = *table_bucket(variants, i); variant; variant = variant->next)
            visit(context, (struct holding){key, variant});
}
