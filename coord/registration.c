#include "coord/registration.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

struct registration {
    struct store *store;
    json_t *fields;
    struct store_record *record; /* NULL until the first epoch */
};

struct registration *registration_new(struct store *store, const struct address *address,
                                      const char *name)
{
    struct registration *registration = memory_new(1, sizeof(*registration));
    registration->store = store;
    registration->fields =
        memory_require(json_pack("{si ss si si ss}", "format", STORE_RECORD_FORMAT, "addr",
                                 address->text, "epoch", 0, "pid", (int)getpid(), "name", name));
    return registration;
}

void registration_set_metrics_port(struct registration *registration, const struct address *address,
                                   int64_t port)
{
    struct address metrics;
    struct error ignored;
    if (address_from_parts(&metrics, address->host, port ? port : address->port, &ignored))
        json_object_set_new(registration->fields, "metrics", json_string(metrics.text));
}

static void publish(struct registration *registration)
{
    char *text = memory_require(json_dumps(registration->fields, JSON_COMPACT));
    if (registration->record)
        store_record_set(registration->record, text);
    else
        registration->record = store_record_new(registration->store, STORE_PROXIES, text);
    free(text);
}

void registration_set_epoch(struct registration *registration, uint64_t epoch)
{
    json_integer_set(json_object_get(registration->fields, "epoch"), (json_int_t)epoch);
    publish(registration);
}

void registration_testify(struct registration *registration, const struct testimony *testimony)
{
    if (testimony_write(registration->fields, testimony) && registration->record)
        publish(registration);
}

void registration_free(struct registration *registration)
{
    if (registration->record)
        store_record_free(registration->record);
    json_decref(registration->fields);
    free(registration);
}
