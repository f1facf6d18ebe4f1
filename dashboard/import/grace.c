#include "dashboard/import/grace.h"

#include <sys/param.h>

/* A later write may have removed the deadline, which the inventory does not follow. */
#define REPLACE_DEADLINE                                                                           \
    "local found = redis.call('PEXPIRETIME', KEYS[1]) "                                            \
    "if found == tonumber(ARGV[1]) or found == tonumber(ARGV[2]) then "                            \
    "redis.call('PEXPIREAT', KEYS[1], ARGV[3]) end"

enum {
    RENEWALS_A_GRACE = 4,
    MARGIN_SHARE = 10,
};

void grace_init(struct grace *grace, int64_t length_ms, int64_t now_ms)
{
    *grace = (struct grace){length_ms, now_ms + length_ms, now_ms + length_ms};
}

int64_t grace_apply(const struct grace *grace, struct inventory_entry *entry, int64_t deadline_ms)
{
    entry->deadline_ms = MAX(deadline_ms, 1);
    entry->is_postponed |= deadline_ms < grace->end_ms;
    return MAX(deadline_ms, grace->end_ms);
}

bool grace_is_due(const struct grace *grace, int64_t now_ms)
{
    return grace->length_ms > 0 &&
           now_ms >= grace->end_ms - grace->length_ms + grace->length_ms / RENEWALS_A_GRACE;
}

bool grace_check(const struct grace *grace, int64_t now_ms, struct error *error)
{
    return grace->length_ms == 0 || now_ms < grace->end_ms - grace->length_ms / MARGIN_SHARE ||
           error_set(error, "the import stood still for so long that keys may have expired too "
                            "early; raise --grace");
}

static bool replace_deadline(struct outlet *outlet, const struct inventory_entry *entry,
                             int64_t either_ms, int64_t or_ms, int64_t new_ms, struct error *error)
{
    struct decimal rooms[3];
    struct stored_key key = inventory_key(entry);
    return outlet_write(outlet, key,
                        CHANNEL_COMMAND(slice_of("EVAL"), slice_of(REPLACE_DEADLINE), slice_of("1"),
                                        key.name, decimal_write(&rooms[0], either_ms),
                                        decimal_write(&rooms[1], or_ms),
                                        decimal_write(&rooms[2], new_ms)),
                        outlet_expect_success, error);
}

bool grace_renew(struct grace *grace, int64_t now_ms, struct inventory *inventory,
                 struct outlet *outlet, struct error *error)
{
    if (!outlet_settle(outlet, error))
        return false;
    grace->former_end_ms = grace->end_ms;
    grace->end_ms = now_ms + grace->length_ms;
    for (struct inventory_entry *entry = NULL; (entry = inventory_next(inventory, entry));) {
        entry->is_postponed = entry->claim == CLAIM_OURS && entry->deadline_ms > 0 &&
                              entry->deadline_ms < grace->end_ms;
        if (entry->is_postponed && !replace_deadline(outlet, entry, grace->former_end_ms,
                                                     entry->deadline_ms, grace->end_ms, error))
            return false;
    }
    return outlet_settle(outlet, error);
}

bool grace_end(const struct grace *grace, struct inventory *inventory, struct outlet *outlet,
               struct error *error)
{
    for (struct inventory_entry *entry = NULL; (entry = inventory_next(inventory, entry));)
        if (entry->is_postponed && entry->claim != CLAIM_FOREIGN &&
            !replace_deadline(outlet, entry, grace->former_end_ms, grace->end_ms,
                              entry->deadline_ms, error))
            return false;
    return outlet_settle(outlet, error);
}
