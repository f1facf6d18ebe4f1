#include "dashboard/failover/witnesses.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dashboard/roster.h"

static void clear_result(struct poll_result *result)
{
    json_decref(result->proxies);
    json_decref(result->accusers);
    *result = (struct poll_result){0};
}

void witnesses_init(struct witnesses *witnesses, struct store *store, const struct address *address,
                    void (*polled)(void *context), void *context)
{
    *witnesses = (struct witnesses){.store = store, .polled = polled, .context = context};
    if (!address)
        return;
    char *text = roster_dashboard_record(address);
    witnesses->fields = memory_require(json_loads(text, 0, NULL));
    witnesses->record = store_record_new(store, STORE_DASHBOARDS, text);
    free(text);
}

void witnesses_forget(struct witnesses *witnesses)
{
    store_cancel(witnesses->call);
    witnesses->call = NULL;
    clear_result(&witnesses->last);
    clear_result(&witnesses->next);
}

void witnesses_clear(struct witnesses *witnesses)
{
    witnesses_forget(witnesses);
    store_record_free(witnesses->record);
    json_decref(witnesses->fields);
}

void witnesses_testify(struct witnesses *witnesses, const struct testimony *testimony)
{
    if (!testimony_write(witnesses->fields, testimony))
        return;
    char *text = memory_require(json_dumps(witnesses->fields, JSON_COMPACT));
    store_record_set(witnesses->record, text);
    free(text);
}

static void add_record(struct witnesses *witnesses, json_t *record)
{
    struct poll_result *result = &witnesses->next;
    if (witnesses->kind == STORE_PROXIES) {
        json_array_append(result->proxies, record);
        result->applied = MIN(result->applied, roster_epoch_of(record));
        if (testimony_roll_call(record) >= result->roll_call)
            result->applied_present = MIN(result->applied_present, roster_epoch_of(record));
    } else if (roster_is_same_dashboard(record, witnesses->fields)) {
        return;
    }
    result->others++;
    result->others_present += testimony_roll_call(record) >= result->roll_call;
    if (json_object_get(record, "lost"))
        json_array_append(result->accusers, record);
}

static void on_listed(void *context, const struct store_result *result)
{
    struct witnesses *witnesses = context;
    witnesses->call = NULL;
    if (result->outcome != STORE_OK)
        clear_result(&witnesses->next);
    for (size_t i = 0; result->outcome == STORE_OK && i < result->record_count; i++) {
        json_t *record = json_loads(result->records[i], 0, NULL);
        if (record)
            add_record(witnesses, record);
        json_decref(record);
    }
    if (result->outcome == STORE_OK && witnesses->kind == STORE_DASHBOARDS) {
        witnesses->kind = STORE_PROXIES;
        witnesses->call = store_list(witnesses->store, witnesses->kind, on_listed, witnesses);
        return;
    }
    clear_result(&witnesses->last);
    witnesses->last = witnesses->next;
    witnesses->next = (struct poll_result){0};
    witnesses->polled(witnesses->context);
}

void witnesses_poll(struct witnesses *witnesses, uint64_t roll_call)
{
    witnesses->next = (struct poll_result){.asked_ms = clock_now_ms(),
                                           .proxies = memory_require(json_array()),
                                           .applied = UINT64_MAX,
                                           .applied_present = UINT64_MAX,
                                           .roll_call = roll_call,
                                           .accusers = memory_require(json_array())};
    witnesses->kind = witnesses->record ? STORE_DASHBOARDS : STORE_PROXIES;
    witnesses->call = store_list(witnesses->store, witnesses->kind, on_listed, witnesses);
}

struct votes witnesses_votes(const struct witnesses *witnesses, const struct address *server,
                             bool is_lost_here)
{
    const struct poll_result *result = &witnesses->last;
    struct votes votes = {1 + result->others, is_lost_here, 1 + result->others_present,
                          is_lost_here};
    for (size_t i = 0; i < json_array_size(result->accusers); i++) {
        const json_t *record = json_array_get(result->accusers, i);
        bool has_lost = testimony_has_lost(record, server);
        votes.lost += has_lost;
        votes.present_lost += has_lost && testimony_roll_call(record) >= result->roll_call;
    }
    return votes;
}
