#include "dashboard/measure/canvass.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/metrics/endpoint.h"
#include "dashboard/measure/history.h"

enum {
    PATIENCE_MS = 2000
};

struct call_out {
    struct canvass *canvass;
    struct address address;
    struct error problem; /* empty once it has answered */
};

struct canvass {
    struct sources *sources;
    enum canvass_subject subject;
    int64_t deadline_ms;
    size_t call_count, unanswered;
    struct call_out *calls;
    double rates[SLOT_COUNT];
    json_t *keys; /* by a name made of all that tells keys apart */
};

static double number_in(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

static void add_slots(struct canvass *canvass, const json_t *slots, double scale)
{
    for (size_t index = 0; index + 1 < json_array_size(slots); index += 2) {
        json_int_t slot = json_integer_value(json_array_get(slots, index));
        if (slot >= 0 && slot < SLOT_COUNT)
            canvass->rates[slot] += json_number_value(json_array_get(slots, index + 1)) * scale;
    }
}

static void add_key(struct canvass *canvass, json_t *key, double scale)
{
    const char *text;
    json_int_t length;
    int database, slot;
    if (json_unpack(key, "{ss sI si si}", "key", &text, "key_length", &length, "database",
                    &database, "slot", &slot) != 0 ||
        slot < 0 || slot >= SLOT_COUNT)
        return;
    char *name = memory_format("%d %d %lld %s", database, slot, (long long)length, text);
    const json_t *known = json_object_get(canvass->keys, name);
    json_object_set_new(canvass->keys, name,
                        json_pack("{ss sI si si sf sf}", "key", text, "key_length", length,
                                  "database", database, "slot", slot, "ops",
                                  number_in(known, "ops") + number_in(key, "operations") * scale,
                                  "writes",
                                  number_in(known, "writes") + number_in(key, "writes") * scale));
    free(name);
}

static void on_report(void *context, json_t *report, const char *failure)
{
    struct call_out *call = context;
    struct canvass *canvass = call->canvass;
    canvass->unanswered--;
    error_format(&call->problem, "%s", failure ? failure : "");
    double scale = 1000 / MAX(number_in(report, "span_ms"), 1);
    add_slots(canvass, json_object_get(report, "slots"), scale);
    const json_t *keys = json_object_get(report, "keys");
    for (size_t index = 0; index < MIN(json_array_size(keys), COLLECTOR_HOT_KEYS); index++)
        add_key(canvass, json_array_get(keys, index), scale);
}

struct canvass *canvass_start(struct sources *sources, enum canvass_subject subject)
{
    struct canvass *canvass = memory_new(1, sizeof(*canvass));
    canvass->sources = sources;
    canvass->subject = subject;
    canvass->deadline_ms = clock_now_ms() + PATIENCE_MS;
    canvass->keys = memory_require(json_object());
    struct source *source;
    LIST_FOREACH (source, &sources->list, link)
        canvass->unanswered++;
    canvass->calls = memory_new(canvass->unanswered + 1, sizeof(*canvass->calls));
    LIST_FOREACH (source, &sources->list, link) {
        struct call_out *call = &canvass->calls[canvass->call_count++];
        *call = (struct call_out){canvass, source->address, {"it has not answered"}};
        source_ask(source, subject == CANVASS_SLOTS ? ENDPOINT_SLOTS_PATH : ENDPOINT_KEYS_PATH,
                   on_report, call);
    }
    return canvass;
}

void canvass_free(struct canvass *canvass)
{
    for (size_t index = 0; canvass->unanswered > 0 && index < canvass->call_count; index++) {
        struct source *source;
        LIST_FOREACH (source, &canvass->sources->list, link)
            informant_forget(source->informant, &canvass->calls[index]);
    }
    json_decref(canvass->keys);
    free(canvass->calls);
    free(canvass);
}

bool canvass_is_over(const struct canvass *canvass)
{
    return canvass->unanswered == 0 || clock_now_ms() >= canvass->deadline_ms;
}

static int compare_heat(const void *left, const void *right)
{
    double first = number_in(*(json_t *const *)left, "ops");
    double second = number_in(*(json_t *const *)right, "ops");
    return (first < second) - (first > second);
}

static json_t *hottest_keys(const struct canvass *canvass, const struct topology *topology)
{
    json_t **all = memory_new(json_object_size(canvass->keys) + 1, sizeof(json_t *)), *key;
    size_t count = 0;
    const char *name;
    json_object_foreach (canvass->keys, name, key)
        all[count++] = key;
    qsort(all, count, sizeof(json_t *), compare_heat);
    json_t *keys = memory_require(json_array());
    for (size_t index = 0; index < MIN(count, COLLECTOR_HOT_KEYS); index++) {
        key = memory_require(json_copy(all[index]));
        size_t owner = topology->owners[(size_t)number_in(key, "slot")];
        json_object_set_new(key, "group", json_integer(topology->groups[owner].id));
        json_object_set_new(key, "ops", history_number(number_in(key, "ops")));
        json_object_set_new(key, "writes", history_number(number_in(key, "writes")));
        json_array_append_new(keys, key);
    }
    free(all);
    return keys;
}

json_t *canvass_result(const struct canvass *canvass, const struct topology *topology)
{
    json_t *missing = memory_require(json_array());
    for (const struct call_out *call = canvass->calls; call < canvass->calls + canvass->call_count;
         call++)
        if (call->problem.text[0])
            sources_note_missing(missing, &call->address, call->problem.text);
    if (canvass->subject == CANVASS_HOT_KEYS)
        return json_pack("{so so}", "keys", hottest_keys(canvass, topology), "missing", missing);
    json_t *rates = memory_require(json_array());
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        json_array_append_new(rates, history_number(canvass->rates[slot]));
    return json_pack("{so so}", "ops", rates, "missing", missing);
}
