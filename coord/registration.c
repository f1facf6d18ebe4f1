#include "coord/registration.h"

#include <jansson.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/memory.h"

struct registration {
    struct store *store;
    struct address address;
    char *name;
    struct store_record *record; /* NULL until the first epoch */
};

struct registration *registration_new(struct store *store, const struct address *address,
                                      const char *name)
{
    struct registration *registration = memory_new(1, sizeof(*registration));
    registration->store = store;
    registration->address = *address;
    registration->name = memory_copy_text(name);
    return registration;
}

void registration_set_epoch(struct registration *registration, uint64_t epoch)
{
    json_t *fields = json_pack("{si ss sI si ss}", "format", STORE_RECORD_FORMAT, "addr",
                               registration->address.text, "epoch", (json_int_t)epoch, "pid",
                               (int)getpid(), "name", registration->name);
    char *text = memory_require(json_dumps(fields, JSON_COMPACT));
    if (registration->record)
        store_record_set(registration->record, text);
    else
        registration->record = store_record_new(registration->store, STORE_PROXIES, text);
    free(text);
    json_decref(fields);
}

void registration_free(struct registration *registration)
{
    if (registration->record)
        store_record_free(registration->record);
    free(registration->name);
    free(registration);
}
