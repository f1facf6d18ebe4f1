#include "dashboard/measure/accounts.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    /* A sender that is first heard at this age or less is counted from its start. An older one has
     * a past that would look like a burst. */
    YOUTH_MS = 5000,
    SHORTEST_INTERVAL_MS = 200,
};

void accounts_init(struct accounts *accounts)
{
    books_init(&accounts->totals);
    books_init(&accounts->rates);
    accounts->report_count = 0;
}

void accounts_clear(struct accounts *accounts)
{
    books_clear(&accounts->totals);
    books_clear(&accounts->rates);
}

void accounts_set_groups(struct accounts *accounts, const int *ids, size_t count)
{
    books_set_groups(&accounts->totals, ids, count);
    books_set_groups(&accounts->rates, ids, count);
}

void accounts_begin_interval(struct accounts *accounts)
{
    books_reset(&accounts->rates);
    accounts->report_count = 0;
}

/* A tally falls only if its sender has dropped it and begun another. */
static void add_growth(struct tally *total, struct tally *rate, const json_t *now,
                       const json_t *before, double scale)
{
    struct tally growth = tally_from_json(now), earlier = tally_from_json(before);
    if (growth.calls >= earlier.calls && growth.errors >= earlier.errors &&
        growth.total_us >= earlier.total_us)
        tally_add(&growth, &earlier, -1);
    tally_add(total, &growth, 1);
    tally_add(rate, &growth, scale);
}

static int64_t age_of(const json_t *report)
{
    return MAX(json_integer_value(json_object_get(report, "age_ms")), 0);
}

void accounts_add(struct accounts *accounts, json_t *report, const json_t *before, int group)
{
    if (!json_equal(json_object_get(report, "run"), json_object_get(before, "run")))
        before = NULL;
    if (!before && age_of(report) > YOUTH_MS)
        return;
    double scale = 1000 / (double)MAX(age_of(report) - age_of(before), SHORTEST_INTERVAL_MS);
    accounts->report_count++;

    const char *name;
    json_t *tally;
    json_object_foreach (json_object_get(report, "commands"), name, tally) {
        size_t index = books_command_index(name);
        add_growth(&accounts->totals.commands[index], &accounts->rates.commands[index], tally,
                   json_object_get(json_object_get(before, "commands"), name), scale);
    }
    json_object_foreach (json_object_get(report, "groups"), name, tally) {
        int id = group ? group : (int)strtol(name, NULL, 10);
        struct tally *total = books_group(&accounts->totals, id);
        if (total)
            add_growth(total, books_group(&accounts->rates, id), tally,
                       json_object_get(json_object_get(before, "groups"), name), scale);
    }
}

struct tally accounts_whole_rate(const struct accounts *accounts)
{
    struct tally whole = {0};
    for (size_t index = 0; index < books_command_count(); index++)
        if (!tally_is_empty(&accounts->rates.commands[index]))
            tally_add(&whole, &accounts->rates.commands[index], 1);
    return whole;
}
