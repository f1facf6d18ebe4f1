#include "dashboard/move/bundle.h"

static struct slice keep(struct bundle *bundle, struct slice text)
{
    char *copy = bundle->bytes + bundle->length;
    if (text.length > 0)
        memcpy(copy, text.data, text.length);
    bundle->length += text.length;
    return (struct slice){copy, text.length};
}

bool bundle_add(struct bundle *bundle, struct target *target, struct stored_key key,
                struct slice value, struct error *error)
{
    bool fits = key.database == bundle->database && bundle->count < BUNDLE_STRINGS &&
                key.name.length + value.length <= BUNDLE_BYTES - bundle->length;
    if (!fits && !bundle_write(bundle, target, error))
        return false;
    bundle->database = key.database;
    struct slice *pair = &bundle->arguments[1 + 2 * bundle->count++];
    pair[0] = keep(bundle, key.name);
    pair[1] = keep(bundle, value);
    return true;
}

bool bundle_write(struct bundle *bundle, struct target *target, struct error *error)
{
    size_t count = bundle->count, weight = bundle->length + count * TARGET_KEY_OVERHEAD;
    bundle->count = bundle->length = 0;
    bundle->arguments[0] = slice_of("MSET");
    return count == 0 ||
           target_write(target, bundle->database, bundle->arguments, 1 + 2 * count, weight, error);
}
