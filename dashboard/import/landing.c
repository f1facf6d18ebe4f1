#include "dashboard/import/landing.h"

#include <stdlib.h>

#include "common/clock.h"
#include "dashboard/transfer/receiver.h"

enum {
    REPORT_INTERVAL_MS = 100,
    INSPECTION_INTERVAL_MS = 1000,
    TIDYING_PATIENCE_MS = 15000, /* time for a failover */
    TIDYING_PAUSE_MS = 250,
};

static bool refresh_status(struct landing *landing, struct error *error)
{
    json_t *status = landing->options->fetch_status(landing->options->context, error);
    if (!status)
        return false;
    json_decref(landing->status);
    landing->status = status;
    return true;
}

/* Begins at a random one, so that imports which run together share the proxies. */
static bool connect_to_proxy(struct landing *landing, struct error *error)
{
    const json_t *proxies = json_object_get(landing->status, "proxies");
    const char *password = landing->options->password;
    struct contact proxy = {.password = password ? memory_copy_text(password) : NULL,
                            .variable = CONTACT_CLUSTER_VARIABLE};
    error_format(error, "the cluster has no proxy; start one");
    size_t count = json_array_size(proxies), first = arc4random_uniform(count);
    for (size_t i = 0; i < count && !landing->outlet.channel; i++) {
        const char *text = json_string_value(
            json_object_get(json_array_get(proxies, (first + i) % count), "addr"));
        if (text && address_parse(&proxy.address, text, error))
            landing->outlet.channel = contact_connect(&proxy, &landing->never, error);
    }
    contact_clear(&proxy);
    return landing->outlet.channel || error_set(error, "no proxy can be used: %s", error->text);
}

static bool learn_cluster(struct landing *landing, struct error *error)
{
    struct channel *channel = landing->outlet.channel;
    landing->snapshot_version =
        receiver_snapshot_version(channel_ask_line(channel, "INFO server").text);
    landing->clock_lead_ms = receiver_time_ms(channel) - landing_time_ms(landing);
    struct reply setting = channel_ask_line(channel, "CONFIG GET databases");
    int64_t count = 1;
    slice_to_integer(reply_at(setting.elements, 1).text, &count);
    landing->outlet.database_count = (int)count;
    headroom_init(&landing->headroom, &landing->outlet, landing->options->sharded_databases);
    return channel_check(channel, error) &&
           headroom_map(&landing->headroom, landing->status, error);
}

static bool prepare_to_follow(struct landing *landing, struct error *error)
{
    landing->inventory = inventory_new(landing->options->directory, error);
    grace_init(&landing->grace, landing->options->grace_ms, landing_time_ms(landing));
    return landing->inventory;
}

static void free_landing(struct landing *landing)
{
    outlet_close(&landing->outlet);
    headroom_clear(&landing->headroom);
    inventory_free(landing->inventory);
    key_set_clear(&landing->libraries);
    json_decref(landing->status);
    halt_clear(&landing->never);
    free(landing);
}

struct landing *landing_open(const struct import_options *options, struct import_tally *tally,
                             struct error *error)
{
    struct landing *landing = memory_new(1, sizeof(*landing));
    landing->options = options;
    landing->tally = tally;
    landing->outlet.context = landing;
    landing->token = scratch_new_token();
    if (halt_init(&landing->never, error) && refresh_status(landing, error) &&
        connect_to_proxy(landing, error) && learn_cluster(landing, error) &&
        (!options->follows || prepare_to_follow(landing, error)))
        return landing;
    free_landing(landing);
    return NULL;
}

int64_t landing_time_ms(const struct landing *landing)
{
    return clock_read_us(CLOCK_REALTIME) / 1000 + landing->clock_lead_ms;
}

static bool tidy(struct landing *landing, struct error *error)
{
    struct stored_key scratch = {landing->scratch_database, slice_of(landing->scratch.text)};
    return (scratch.name.length == 0 ||
            outlet_write(&landing->outlet, scratch,
                         CHANNEL_COMMAND(slice_of("UNLINK"), scratch.name), outlet_expect_success,
                         error)) &&
           (!landing->inventory ||
            grace_end(&landing->grace, landing->inventory, &landing->outlet, error)) &&
           outlet_settle(&landing->outlet, error);
}

static bool tidy_patiently(struct landing *landing, struct error *error)
{
    if (!landing->scratch.text[0] && !(landing->inventory && landing->tally->has_written))
        return true;
    for (int64_t limit_ms = clock_now_ms() + TIDYING_PATIENCE_MS;;) {
        if ((landing->outlet.channel || connect_to_proxy(landing, error)) && tidy(landing, error))
            return true;
        if (clock_now_ms() >= limit_ms)
            return false;
        outlet_close(&landing->outlet);
        halt_sleep(&landing->never, TIDYING_PAUSE_MS, error);
        refresh_status(landing, &(struct error){""});
    }
}

bool landing_close(struct landing *landing, bool is_sound, struct error *error)
{
    struct error later;
    is_sound &= outlet_settle(&landing->outlet, is_sound ? error : &later);
    is_sound = is_sound && headroom_inspect(&landing->headroom, NULL, error);
    is_sound = is_sound && grace_check(&landing->grace, landing_time_ms(landing), error);
    /* A failure may have left a transaction open. */
    if (!is_sound)
        outlet_close(&landing->outlet);
    if (!tidy_patiently(landing, &later) && landing->inventory)
        is_sound = error_set(error,
                             "%s%ssome keys may outlive their deadlines by up to %lld s, as those "
                             "could not be restored: %s",
                             is_sound ? "" : error->text, is_sound ? "" : "; and ",
                             (long long)landing->grace.length_ms / 1000, later.text);
    free_landing(landing);
    return is_sound;
}

/* Without a dashboard the old map serves on. */
static bool inspect(struct landing *landing, struct error *error)
{
    bool is_outdated;
    return headroom_inspect(&landing->headroom, &is_outdated, error) &&
           (!is_outdated || !refresh_status(landing, error) ||
            headroom_map(&landing->headroom, landing->status, error));
}

static bool renew(struct landing *landing, struct error *error)
{
    struct grace old = landing->grace;
    int64_t now_ms = landing_time_ms(landing);
    return !grace_is_due(&old, now_ms) ||
           (grace_renew(&landing->grace, now_ms, landing->inventory, &landing->outlet, error) &&
            (!landing->tally->has_written || grace_check(&old, landing_time_ms(landing), error)));
}

bool landing_report(struct landing *landing, struct error *error)
{
    int64_t now_ms = clock_now_ms();
    if (now_ms - landing->reported_ms >= REPORT_INTERVAL_MS) {
        landing->reported_ms = now_ms;
        landing->options->on_progress(landing->options->context, landing->tally);
    }
    return halt_check(landing->options->halt, error);
}

bool landing_tend(struct landing *landing, struct error *error)
{
    if (!landing_report(landing, error) || !renew(landing, error))
        return false;
    int64_t now_ms = clock_now_ms();
    if (now_ms - landing->inspected_ms < INSPECTION_INTERVAL_MS)
        return true;
    landing->inspected_ms = now_ms;
    return inspect(landing, error);
}

bool landing_reserve(struct landing *landing, struct stored_key key, const struct slice *arguments,
                     size_t count, size_t overhead, struct error *error)
{
    size_t bytes = 0;
    for (size_t i = 1; i < count; i++)
        bytes += arguments[i].length;
    if (!headroom_take(&landing->headroom, key, bytes + overhead, error))
        return false;
    landing->tally->bytes += (int64_t)bytes;
    landing->tally->has_written = true;
    return true;
}

bool landing_write(struct landing *landing, struct stored_key key, const struct slice *arguments,
                   size_t count, size_t overhead, outlet_judge *judge, struct error *error)
{
    return landing_reserve(landing, key, arguments, count, overhead, error) &&
           outlet_write(&landing->outlet, key, arguments, count, judge, error);
}

static void settle_claim(struct landing *landing, struct stored_key key, enum inventory_claim claim)
{
    struct inventory_entry *entry =
        landing->inventory ? inventory_find(landing->inventory, key) : NULL;
    if (entry)
        entry->claim = claim;
}

void landing_yield(struct landing *landing, struct stored_key key)
{
    settle_claim(landing, key, CLAIM_FOREIGN);
    landing->tally->taken_keys++;
    char *text = memory_format("Key %s already exists.", key_label(key).text);
    landing->options->on_taken(landing->options->context, landing->tally, text);
    free(text);
}

bool landing_judge_claim(void *context, struct stored_key key, struct reply reply,
                         struct error *error)
{
    struct landing *landing = context;
    if (reply_failed(reply) ? slice_begins_with(reply.text, slice_of("BUSYKEY"))
                            : reply.type == ':' && reply.number == 0) {
        landing_yield(landing, key);
        return true;
    }
    if (!outlet_expect_success(context, key, reply, error))
        return false;
    settle_claim(landing, key, CLAIM_OURS);
    landing->tally->keys++;
    return true;
}

struct inventory_entry *landing_entry(struct landing *landing, struct stored_key key,
                                      struct error *error)
{
    struct inventory_entry *entry = inventory_enter(landing->inventory, key, error);
    if (entry && entry->claim == CLAIM_PENDING && !outlet_settle(&landing->outlet, error))
        return NULL;
    return entry;
}
