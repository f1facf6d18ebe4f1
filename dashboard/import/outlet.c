#include "dashboard/import/outlet.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/words.h"

#define WINDOW_BYTES MIB

enum {
    LABEL_LIMIT = 100, /* bytes of a name, each of which may take four */
    CAUSE_LIMIT = 300,
};

struct key_label key_label(struct stored_key key)
{
    struct key_label label;
    char *quoted = words_quote((struct slice){key.name.data, MIN(key.name.length, LABEL_LIMIT)});
    int length = snprintf(label.text, sizeof(label.text), "%s%s", quoted,
                          key.name.length > LABEL_LIMIT ? "..." : "");
    if (key.database != 0)
        snprintf(label.text + length, sizeof(label.text) - length, " in database %d", key.database);
    free(quoted);
    return label;
}

bool outlet_expect_success(void *context, struct stored_key key, struct reply reply,
                           struct error *error)
{
    (void)context;
    /* EXEC has its errors inside. */
    for (struct slice rest = reply.elements; !reply_failed(reply) && reply_next(&rest, &reply);)
        ;
    return !reply_failed(reply) ||
           error_set(error, "the cluster refused a write to key %s: %.*s", key_label(key).text,
                     (int)MIN(reply.text.length, CAUSE_LIMIT), reply.text.data);
}

void outlet_close(struct outlet *outlet)
{
    for (size_t i = 0; i < outlet->count; i++)
        free(outlet->writes[i].name);
    channel_free(outlet->channel);
    outlet->channel = NULL;
    outlet->count = outlet->bytes = 0;
    outlet->database = 0;
}

bool outlet_check_database(const struct outlet *outlet, int database, struct error *error)
{
    return database < outlet->database_count ||
           error_set(error,
                     "it has keys in database %d, and the cluster's servers have only 0 to %d; "
                     "raise `databases` in their redis.conf",
                     database, outlet->database_count - 1);
}

bool outlet_settle(struct outlet *outlet, struct error *error)
{
    bool is_sound = true;
    struct error later;
    for (size_t i = 0; i < outlet->count; i++) {
        const struct outlet_write *write = &outlet->writes[i];
        struct reply reply = channel_receive(outlet->channel);
        struct stored_key key = {outlet->database, {write->name, write->length}};
        if (reply.type != 0)
            is_sound &= write->judge(outlet->context, key, reply, is_sound ? error : &later);
        free(write->name);
    }
    outlet->count = outlet->bytes = 0;
    return is_sound && channel_settle(outlet->channel, error);
}

bool outlet_enter(struct outlet *outlet, int database, struct error *error)
{
    if (!outlet_settle(outlet, error) || !outlet_check_database(outlet, database, error))
        return false;
    outlet->database = database;
    channel_select(outlet->channel, database);
    /* Were it refused, the writes behind it would land in another database. */
    return channel_settle(outlet->channel, error);
}

bool outlet_write(struct outlet *outlet, struct stored_key key, const struct slice *arguments,
                  size_t count, outlet_judge *judge, struct error *error)
{
    if ((key.database != outlet->database || outlet->count == OUTLET_WINDOW ||
         outlet->bytes >= WINDOW_BYTES) &&
        !outlet_enter(outlet, key.database, error))
        return false;
    char *name = memory_new(key.name.length + 1, 1);
    if (key.name.length > 0)
        memcpy(name, key.name.data, key.name.length);
    outlet->writes[outlet->count++] = (struct outlet_write){judge, name, key.name.length};
    for (size_t i = 0; i < count; i++)
        outlet->bytes += arguments[i].length;
    channel_send(outlet->channel, arguments, count);
    return true;
}
